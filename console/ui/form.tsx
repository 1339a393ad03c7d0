import type { ComponentChildren, VNode } from 'preact';
import { useId, useState } from 'preact/hooks';
import { reloadAll } from './load.ts';
import { Notice } from './parts.tsx';
import { announce } from './toasts.tsx';

export interface Field {
  name: string;
  label: string;
  type?: 'text' | 'password' | 'url' | 'lines' | 'checkbox';
  /** Makes it a menu: values and their labels. */
  choices?: Record<string, string>;
  /** A ticked checkbox has the value `on`. */
  value?: string;
  hint?: string;
  placeholder?: string;
  optional?: boolean;
  autocomplete?: string;
}

/** A field's text by its name. Only a password keeps the spaces around it. */
export type Values = (name: string) => string;

function Control({ field, id }: { field: Field; id: string }): VNode {
  const { name, type = 'text', choices, value, placeholder, optional, hint } = field;
  const common = { id, name, 'aria-describedby': hint && `${id}-hint` };
  if (type === 'checkbox') return <input {...common} type="checkbox" defaultChecked={value === 'on'} />;
  if (choices) {
    // The chosen one comes by a ref, so that drawing the form again leaves the user's choice alone.
    const preselect = (option: HTMLOptionElement | null): void => option?.setAttribute('selected', '');
    return (
      <select {...common}>
        {Object.entries(choices).map(([choice, label]) => (
          <option key={choice} value={choice} ref={choice === value ? preselect : undefined}>
            {label}
          </option>
        ))}
      </select>
    );
  }
  const text = {
    ...common,
    placeholder,
    defaultValue: value,
    required: !optional,
    spellcheck: false,
    autocapitalize: 'none' as const,
  };
  if (type === 'lines') return <textarea {...text} rows={3} />;
  const autocomplete = field.autocomplete ?? (type === 'password' ? 'new-password' : 'off');
  return <input {...text} type={type as 'text'} autocomplete={autocomplete} />;
}

function Labelled({ field }: { field: Field }): VNode {
  const id = useId();
  return (
    <div class={`field ${field.type ?? ''}`}>
      <label for={id}>{field.label}</label>
      {field.optional && <span class="optional muted small">optional</span>}
      <Control field={field} id={id} />
      {field.hint && (
        <p id={`${id}-hint`} class="muted small">
          {field.hint}
        </p>
      )}
    </div>
  );
}

export interface FormProps {
  fields?: Field[];
  submit: string;
  danger?: boolean;
  /** Text that it returns is announced. What it throws shows in the form, which keeps what was typed. */
  run(values: Values): Promise<unknown>;
  done?(): void;
  /** More buttons. */
  children?: ComponentChildren;
}

export function Form({ fields = [], submit, danger, run, done, children }: FormProps): VNode {
  const [{ busy, error }, setState] = useState<{ busy?: boolean; error?: Error }>({});
  async function onSubmit(event: Event): Promise<void> {
    event.preventDefault();
    if (busy) return;
    const data = new FormData(event.currentTarget as HTMLFormElement);
    const values: Values = (name) => {
      const text = String(data.get(name) ?? '');
      return fields.find((field) => field.name === name)?.type === 'password' ? text : text.trim();
    };
    setState({ busy: true });
    try {
      const outcome = await run(values);
      if (typeof outcome === 'string') announce(outcome);
      setState({});
      done?.();
    } catch (thrown) {
      setState({ error: thrown as Error });
    }
    // Even a failure may have changed something.
    reloadAll();
  }
  return (
    <form class="form" onSubmit={onSubmit}>
      {fields.map((field) => (
        <Labelled key={field.name} field={field} />
      ))}
      {error && <Notice tone="bad">{error.message}</Notice>}
      <div class="actions">
        {children}
        <button type="submit" class={danger ? 'danger' : 'primary'} aria-disabled={busy}>
          {submit}
        </button>
      </div>
    </form>
  );
}

/** Lines of `name: value` or `name=value`. */
export function pairsOf(text: string, separator: RegExp): [string, string][] {
  return text
    .split('\n')
    .filter((line) => line.trim())
    .map((line) => {
      const at = line.search(separator);
      if (at < 1) throw new Error(`"${line}" needs a name and a value, as in the example.`);
      return [line.slice(0, at).trim(), line.slice(at + 1).trim()];
    });
}
