import type { ComponentChildren, VNode } from 'preact';
import { useId } from 'preact/hooks';
import { dateTime, relative } from '../format.ts';
import { Icon, type IconName } from './icon.tsx';
import type { Loaded } from './load.ts';

export type Tone = 'good' | 'warn' | 'bad' | 'plain';

interface Parent {
  children?: ComponentChildren;
}

interface CardProps extends Parent {
  title: string;
  note?: ComponentChildren;
  actions?: ComponentChildren;
}

export function Card({ title, note, actions, children }: CardProps): VNode {
  const id = useId();
  return (
    <section class="card" aria-labelledby={id}>
      <header>
        <div>
          <h2 id={id}>{title}</h2>
          {note && <p class="muted">{note}</p>}
        </div>
        {actions && <div class="actions">{actions}</div>}
      </header>
      {children}
    </section>
  );
}

export const Empty = ({ icon, title, children }: Parent & { icon: IconName; title: string }): VNode => (
  <div class="empty">
    <Icon name={icon} />
    <h3>{title}</h3>
    <p class="muted">{children}</p>
  </div>
);

export const Notice = ({ tone, children }: Parent & { tone: Tone }): VNode => (
  <div class={`notice ${tone}`} role={tone === 'bad' ? 'alert' : undefined}>
    <Icon name={tone === 'good' ? 'check' : 'alert'} />
    <div>{children}</div>
  </div>
);

export const Badge = ({ tone, children }: Parent & { tone: Tone }): VNode => (
  <span class={`badge ${tone}`}>{children}</span>
);

/** What has loaded, under the server's message if the last try failed. */
export function Await<T>({
  of: { data, error },
  children,
}: {
  of: Loaded<T>;
  children(data: T): ComponentChildren;
}): VNode {
  return (
    <>
      {error && <Notice tone="bad">{error.message}</Notice>}
      {data !== undefined
        ? children(data)
        : !error && (
            <p class="loading muted" aria-busy="true">
              Loading…
            </p>
          )}
    </>
  );
}

export function Meter({ label, value, max }: { label: string; value: number; max: number }): VNode {
  const [limit, used] = max > 0 ? [max, value] : [1, Math.min(value, 1)];
  return <meter aria-label={label} value={used} max={limit} low={limit * 0.8} high={limit * 0.95} optimum={0} />;
}

export const Tile = ({ label, value, children }: Parent & { label: string; value: string }): VNode => (
  <div class="tile">
    <span class="muted">{label}</span>
    <strong>{value}</strong>
    <span class="muted small">{children}</span>
  </div>
);

export const Time = ({ value }: { value?: string | null }): VNode =>
  value ? (
    <time dateTime={value} title={dateTime(value)}>
      {relative(value)}
    </time>
  ) : (
    <span class="muted">never</span>
  );

export const Facts = ({ of }: { of: [string, ComponentChildren][] }): VNode => (
  <dl class="facts">
    {of.map(([term, value]) => (
      <div key={term}>
        <dt>{term}</dt>
        <dd>{value}</dd>
      </div>
    ))}
  </dl>
);

interface NamedProps extends Parent {
  icon: IconName;
  href?: string;
}

/** A name in a list. `bdi` keeps right-to-left text in it from reordering what stands around it. */
export function Named({ icon, href, children }: NamedProps): VNode {
  const Tag = href ? 'a' : 'span';
  return (
    <Tag class="named" href={href}>
      <Icon name={icon} />
      <bdi>{children}</bdi>
    </Tag>
  );
}

interface SwitchProps {
  label: string;
  current: string;
  options: [id: string, label: string][];
  linkOf(id: string): string;
}

/** One of several views, each with an address of its own. */
export const Switch = ({ label, current, options, linkOf }: SwitchProps): VNode => (
  <nav class="switch" aria-label={label}>
    {options.map(([id, text]) => (
      <a key={id} href={linkOf(id)} aria-current={id === current}>
        {text}
      </a>
    ))}
  </nav>
);
