import { Store } from '../store.ts';

const KEY = 'skep.theme';
const prefersDark = matchMedia('(prefers-color-scheme: dark)');
const ofSystem = (): string => (prefersDark.matches ? 'dark' : 'light');

export const theme = new Store('');

function apply(): void {
  const name = localStorage.getItem(KEY) ?? ofSystem();
  document.documentElement.dataset.theme = name;
  theme.set(name);
}

/** Switching back to the system's theme goes on following the system. */
export function switchTheme(): void {
  const other = theme.value === 'dark' ? 'light' : 'dark';
  if (other === ofSystem()) localStorage.removeItem(KEY);
  else localStorage.setItem(KEY, other);
  apply();
}

prefersDark.addEventListener('change', apply);
apply();
