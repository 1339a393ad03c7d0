import type { ComponentChildren, VNode } from 'preact';
import { useId, useLayoutEffect, useRef } from 'preact/hooks';
import { Store, useStore } from '../store.ts';
import { Form, type FormProps } from './form.tsx';
import { Icon } from './icon.tsx';

interface DialogProps {
  title: string;
  onClose(): void;
  /** Slides in at the side, for details. */
  drawer?: boolean;
  children: ComponentChildren;
}

/** The browser's own modal dialog, which traps focus, closes on Escape and gives focus back. */
export function Dialog({ title, onClose, drawer, children }: DialogProps): VNode {
  const [ref, id] = [useRef<HTMLDialogElement>(null), useId()];
  useLayoutEffect(() => {
    const opener = document.activeElement as HTMLElement | null;
    ref.current?.showModal();
    ref.current?.querySelector<HTMLElement>('input:not([readonly]), select, textarea')?.focus();
    return () => queueMicrotask(() => opener?.focus());
  }, []);
  return (
    <dialog ref={ref} class={drawer ? 'drawer' : undefined} aria-labelledby={id} onClose={onClose}>
      <header>
        <h2 id={id}>
          <bdi>{title}</bdi>
        </h2>
        <button type="button" class="quiet" aria-label="Close" onClick={onClose}>
          <Icon name="close" />
        </button>
      </header>
      {children}
    </dialog>
  );
}

interface Shown {
  key: number;
  title: string;
  body: ComponentChildren;
}

const shown = new Store<Shown | undefined>(undefined);
let opened = 0;

export const closeDialog = (): void => shown.set(undefined);
export const show = (title: string, body: ComponentChildren): void => shown.set({ key: ++opened, title, body });

/** Asks in a dialog, which closes when `run` succeeds unless that has opened another. */
export function ask({ title, text, ...form }: FormProps & { title: string; text?: ComponentChildren }): void {
  const key = opened + 1;
  show(
    title,
    <>
      {text && <p class="muted">{text}</p>}
      <Form {...form} done={() => shown.value?.key === key && closeDialog()}>
        <button type="button" onClick={closeDialog}>
          Cancel
        </button>
      </Form>
    </>,
  );
}

export function Dialogs(): VNode | null {
  const dialog = useStore(shown);
  return dialog ? (
    <Dialog key={dialog.key} title={dialog.title} onClose={closeDialog}>
      {dialog.body}
    </Dialog>
  ) : null;
}
