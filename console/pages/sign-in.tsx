import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { at, basic, call, change, send } from '../api/http.ts';
import { beginSession, endSession, farewell, type Session } from '../api/session.ts';
import { SITE } from '../api/site.ts';
import { placeOf } from '../place.ts';
import { useStore } from '../store.ts';
import { ask } from '../ui/dialog.tsx';
import { type Field, Form, type Values } from '../ui/form.tsx';
import { Notice } from '../ui/parts.tsx';

interface Caller {
  user: string;
  name: string;
  administrator: boolean;
  home: { tenant?: string; domain?: string };
}

const FIELDS: Field[] = [
  { name: 'user', label: 'User', autocomplete: 'username' },
  { name: 'password', label: 'Password', type: 'password', autocomplete: 'current-password' },
  {
    name: 'tenant',
    label: 'Tenant',
    optional: true,
    hint: "Leave it empty if you run the cluster. A domain's owner gives tenant/domain.",
  },
];

/** The token is made in the place that the user names, or else in the one whose users they belong to. */
async function signIn(values: Values): Promise<void> {
  const headers = basic(values('user'), values('password'));
  const named = values('tenant').split('/').filter(Boolean);
  let top = named as readonly string[];
  if (named.length === 0) {
    const { home, administrator, user } = await call<Caller>('GET', at([], 'whoami'), { headers });
    top = placeOf(home);
    if (top.length === 0 && !administrator)
      throw new Error(`${user} does not administer the cluster. Name your tenant.`);
  }
  const { token, id } = await call<{ token: string; id: string }>('POST', at(top, 'tokens'), {
    query: { setcookie: 'false' },
    headers: { ...headers, 'X-Custom-Meta-Name': 'Console session' },
  });
  const { user, name, administrator } = await call<Caller>('GET', at([], 'whoami'), {
    headers: { Authorization: `Bearer ${token}` },
  });
  beginSession({ token, tokenId: id, user, name, administrator, top });
}

export async function signOut({ top, tokenId }: Session): Promise<void> {
  const failure = await send('DELETE', at(top, 'tokens', tokenId)).then(
    () => '',
    (error: Error) => `You are signed out here, but the session's token was not revoked. ${error.message}`,
  );
  history.replaceState(null, '', '#/');
  dispatchEvent(new Event('hashchange'));
  endSession(failure);
}

export const askNewPassword = ({ user }: Session): void =>
  ask({
    title: 'Change your password',
    submit: 'Change password',
    fields: [
      { name: 'old', label: 'Present password', type: 'password', autocomplete: 'current-password' },
      { name: 'new', label: 'New password', type: 'password' },
      { name: 'again', label: 'New password again', type: 'password' },
    ],
    async run(values) {
      if (values('new') !== values('again')) throw new Error('The new passwords differ.');
      return change('PUT', at([], 'whoami', 'password'), {
        headers: basic(user, values('old')),
        json: { password: values('new') },
      });
    },
  });

export function SignIn(): VNode {
  const reason = useStore(farewell);
  useEffect(() => {
    document.title = 'Sign in · Skep';
    document.querySelector('input')?.focus();
  }, []);
  return (
    <main class="sign-in">
      <img src="/console/icon.svg" alt="" />
      <h1>Sign in to Skep</h1>
      <p class="muted">Cluster {SITE.cluster}</p>
      <div class="card">
        {reason && <Notice tone="warn">{reason}</Notice>}
        <Form fields={FIELDS} submit="Sign in" run={signIn} />
      </div>
      <p class="muted small">
        A new cluster's user is <code>admin</code>, with the password that <code>skep up</code> printed. If that is
        lost, run <code>skep admin reset-password</code>.
      </p>
    </main>
  );
}
