import 'uplot/dist/uPlot.min.css';
import './styles/base.css';
import './styles/layout.css';
import './styles/controls.css';
import './styles/content.css';
import { render, type VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { session } from './api/session.ts';
import { SignIn } from './pages/sign-in.tsx';
import { route } from './route.ts';
import { Shell } from './shell.tsx';
import { useStore } from './store.ts';
import { closeDialog, Dialogs } from './ui/dialog.tsx';
import { Toasts } from './ui/toasts.tsx';

function App(): VNode {
  const current = useStore(session);
  useEffect(() => session.subscribe(closeDialog), []);
  useEffect(() => route.subscribe(closeDialog), []);
  return (
    <>
      {current ? <Shell key={current.tokenId} session={current} /> : <SignIn />}
      <Dialogs />
      <Toasts />
    </>
  );
}

render(<App />, document.body.appendChild(document.createElement('div')));
