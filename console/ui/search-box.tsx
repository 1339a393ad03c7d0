import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { Icon } from './icon.tsx';

interface SearchBoxProps {
  label: string;
  placeholder?: string;
  value: string;
  search(text: string): void;
}

/** Searches on Enter, and when it is emptied. */
export function SearchBox({ label, placeholder = label, value, search }: SearchBoxProps): VNode {
  const [text, setText] = useState(value);
  useEffect(() => setText(value), [value]);
  function type(typed: string): void {
    setText(typed);
    if (typed === '') search('');
  }
  return (
    <search>
      <form
        class="search"
        onSubmit={(event) => {
          event.preventDefault();
          search(text.trim());
        }}
      >
        <Icon name="search" />
        <input
          type="search"
          aria-label={label}
          placeholder={placeholder}
          value={text}
          spellcheck={false}
          onInput={({ currentTarget }) => type(currentTarget.value)}
        />
      </form>
    </search>
  );
}
