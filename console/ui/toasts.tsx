import type { VNode } from 'preact';
import { Store, useStore } from '../store.ts';
import { Icon } from './icon.tsx';

interface Toast {
  text: string;
  link?: { label: string; href: string };
}

const SHOWN_MILLISECONDS = 7000;
const toast = new Store<Toast | undefined>(undefined);

export function announce(text: string, link?: Toast['link']): void {
  const shown = { text, link };
  toast.set(shown);
  setTimeout(() => toast.value === shown && toast.set(undefined), SHOWN_MILLISECONDS);
}

export function Toasts(): VNode {
  const shown = useStore(toast);
  return (
    <div class="toasts" role="status">
      {shown && (
        <div class="toast">
          <Icon name="check" />
          <span>{shown.text}</span>
          {shown.link && <a href={shown.link.href}>{shown.link.label}</a>}
        </div>
      )}
    </div>
  );
}
