import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { show } from './dialog.tsx';
import { Icon, type IconName } from './icon.tsx';
import { reloadAll } from './load.ts';
import { Notice } from './parts.tsx';
import { announce } from './toasts.tsx';

interface ButtonProps {
  label: string;
  /** What it acts on, for screen readers in a list of like buttons. */
  subject?: string;
  icon?: IconName;
  /** `quiet` shows the icon alone. */
  look?: 'primary' | 'danger' | 'quiet';
  /** If it gives a promise, the button waits for it, announces the text that it gives and shows what it throws. */
  run(): unknown;
}

export function Button({ label, subject, icon, look, run }: ButtonProps): VNode {
  const [busy, setBusy] = useState(false);
  async function onClick(): Promise<void> {
    if (busy) return;
    const started = run();
    if (!(started instanceof Promise)) return;
    setBusy(true);
    try {
      const outcome = await started;
      if (typeof outcome === 'string') announce(outcome);
    } catch (error) {
      show(`${label} failed`, <Notice tone="bad">{(error as Error).message}</Notice>);
    }
    setBusy(false);
    reloadAll();
  }
  const quiet = look === 'quiet';
  return (
    <button
      type="button"
      class={look}
      aria-label={subject ? `${label} ${subject}` : label}
      title={quiet ? label : undefined}
      aria-disabled={busy}
      onClick={onClick}
    >
      {icon && <Icon name={icon} />}
      {!quiet && label}
    </button>
  );
}
