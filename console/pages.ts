import type { VNode } from 'preact';
import type { Session } from './api/session.ts';
import { capitalised } from './format.ts';
import { Objects } from './objects/browser.tsx';
import { Contents } from './pages/contents.tsx';
import { Deleted } from './pages/deleted.tsx';
import { Feeds } from './pages/feeds.tsx';
import { Jobs } from './pages/jobs.tsx';
import { Keys } from './pages/keys.tsx';
import { Overview } from './pages/overview.tsx';
import { Policy } from './pages/policy.tsx';
import { Properties } from './pages/properties.tsx';
import { Quotas } from './pages/quotas.tsx';
import { Settings } from './pages/settings.tsx';
import { Usage } from './pages/usage.tsx';
import { Users } from './pages/users.tsx';
import { childKindOf, isBuiltIn, type Kind, kindOf, type Place } from './place.ts';
import type { IconName } from './ui/icon.tsx';

export interface PageProps {
  place: Place;
  query: URLSearchParams;
  session: Session;
}

export interface Page {
  id: string;
  label: string;
  icon: IconName;
  View(props: PageProps): VNode;
}

const CLUSTER: Kind[] = ['cluster'];
const REALMS: Kind[] = ['cluster', 'tenant', 'domain'];
const CONTEXTS: Kind[] = ['tenant', 'domain', 'bucket'];
const ALL: Kind[] = ['cluster', ...CONTEXTS];

/** The pages that a place has, the first of which is its home. */
export function pagesOf(place: Place): Page[] {
  const child = childKindOf(place);
  const unlessBuiltIn = (kinds: Kind[]): Kind[] => (isBuiltIn(place) ? [] : kinds);
  const table: [Kind[], id: string, label: string, IconName, Page['View']][] = [
    [CLUSTER, 'overview', 'Overview', 'overview', Overview],
    [REALMS, 'contents', `${capitalised(child)}s`, child, Contents],
    [['bucket'], 'objects', 'Objects', 'file', Objects],
    [ALL, 'usage', 'Usage', 'usage', Usage],
    [CONTEXTS, 'quotas', 'Quotas', 'quota', Quotas],
    [unlessBuiltIn(REALMS), 'users', 'Users', 'users', Users],
    [unlessBuiltIn(REALMS), 'keys', 'Keys', 'key', Keys],
    [ALL, 'policy', 'Policy', 'policy', Policy],
    [CLUSTER, 'feeds', 'Feeds', 'feeds', Feeds],
    [CLUSTER, 'jobs', 'Jobs', 'jobs', Jobs],
    [REALMS, 'deleted', 'Deleted', 'trash', Deleted],
    [CLUSTER, 'settings', 'Settings', 'settings', Settings],
    [unlessBuiltIn(CONTEXTS), 'settings', 'Settings', 'settings', Properties],
  ];
  return table
    .filter(([kinds]) => kinds.includes(kindOf(place)))
    .map(([, id, label, icon, View]) => ({ id, label, icon, View }));
}
