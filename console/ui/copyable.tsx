import type { VNode } from 'preact';
import { useId, useRef, useState } from 'preact/hooks';

export function Copyable({ label, text }: { label: string; text: string }): VNode {
  const [ref, id] = [useRef<HTMLTextAreaElement>(null), useId()];
  const [copied, setCopied] = useState(false);
  function copy(): void {
    ref.current?.select();
    // navigator.clipboard is missing on plain HTTP, which is how many consoles are reached.
    setCopied(document.execCommand('copy'));
  }
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <div class="copyable">
        <textarea id={id} ref={ref} readOnly rows={text.split('\n').length} wrap="off" value={text} />
        <button type="button" aria-label={`Copy ${label}`} aria-live="polite" onClick={copy}>
          {copied ? 'Copied' : 'Copy'}
        </button>
      </div>
    </div>
  );
}
