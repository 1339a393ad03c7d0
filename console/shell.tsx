import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { Session } from './api/session.ts';
import { SITE } from './api/site.ts';
import { Uploads } from './objects/uploads.tsx';
import { askNewPassword, signOut } from './pages/sign-in.tsx';
import { type Page, pagesOf } from './pages.ts';
import { isWithin, kindOf, type Place } from './place.ts';
import { homeOf, linkTo, route } from './route.ts';
import { useStore } from './store.ts';
import { Button } from './ui/button.tsx';
import { Icon } from './ui/icon.tsx';
import { Badge, Empty } from './ui/parts.tsx';
import { switchTheme } from './ui/theme.ts';

const nameOf = (place: Place): string => place.at(-1) ?? SITE.cluster;

function Links({ place, current, withIcons }: { place: Place; current?: string; withIcons?: boolean }): VNode {
  return (
    <>
      {pagesOf(place).map(({ id, label, icon }) => (
        <a key={id} href={linkTo(id, place)} aria-current={id === current ? 'page' : undefined}>
          {withIcons && <Icon name={icon} />}
          {label}
        </a>
      ))}
    </>
  );
}

function Sidebar({ session, current }: { session: Session; current?: string }): VNode {
  const [open, setOpen] = useState(false);
  useEffect(() => route.subscribe(() => setOpen(false)), []);
  return (
    <aside class={open ? 'sidebar open' : 'sidebar'}>
      <div class="brand">
        <img src="/console/icon.svg" alt="" />
        <a href="#/">
          <strong>Skep</strong>
          <span class="muted small">
            {kindOf(session.top)} {nameOf(session.top)}
          </span>
        </a>
        <button type="button" class="quiet" aria-label="Menu" aria-expanded={open} onClick={() => setOpen(!open)}>
          <Icon name={open ? 'close' : 'menu'} />
        </button>
      </div>
      <nav aria-label="Main">
        <Links place={session.top} current={current} withIcons />
      </nav>
      <footer>
        <bdi title={session.user}>{session.name}</bdi>
        <Button look="quiet" icon="key" label="Change your password" run={() => askNewPassword(session)} />
        <Button look="quiet" icon="theme" label="Switch between light and dark" run={switchTheme} />
        <Button look="quiet" icon="leave" label="Sign out" run={() => void signOut(session)} />
      </footer>
    </aside>
  );
}

function Heading({ place, top, page }: { place: Place; top: Place; page: Page }): VNode {
  if (place.length === top.length) return <h1>{page.label}</h1>;
  const above = place.map((_, level) => place.slice(0, level)).slice(top.length);
  return (
    <>
      <nav class="crumbs" aria-label="Above this">
        {above.map((each) => (
          <a key={each.length} href={homeOf(each)}>
            {each.at(-1) ?? 'Tenants'}
          </a>
        ))}
      </nav>
      <div class="title">
        <h1>
          <bdi>{nameOf(place)}</bdi>
        </h1>
        <Badge tone="plain">{kindOf(place)}</Badge>
      </div>
      <nav class="tabs" aria-label={`This ${kindOf(place)}`}>
        <Links place={place} current={page.id} />
      </nav>
    </>
  );
}

export function Shell({ session }: { session: Session }): VNode {
  const { page: id, place: asked, query } = useStore(route);
  const { top } = session;
  // The server would refuse the rest. A link from above leads to the user's own first page.
  const mine = isWithin(asked, top) && asked.length <= 3;
  const place = mine ? asked : top;
  const page = pagesOf(place).find((each) => !mine || id === '' || each.id === id);
  const main = useRef<HTMLElement>(null);
  const address = linkTo(page?.id ?? '', place);
  useEffect(() => {
    document.title = [page?.label, place.at(-1), 'Skep'].filter(Boolean).join(' · ');
    if (!document.querySelector('dialog[open]')) main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [address]);
  return (
    <div class="shell">
      <button type="button" class="skip" onClick={() => main.current?.focus()}>
        Skip to the content
      </button>
      <Sidebar session={session} current={place.length === top.length ? page?.id : 'contents'} />
      <main ref={main} tabIndex={-1}>
        {page ? (
          <>
            <header>
              <Heading place={place} top={top} page={page} />
            </header>
            <page.View key={address} place={place} query={query} session={session} />
          </>
        ) : (
          <Empty icon="search" title="There is no such page">
            <a href="#/">Go to the start</a>
          </Empty>
        )}
      </main>
      <Uploads />
    </div>
  );
}
