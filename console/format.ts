export { formatBytes as bytes } from '../shared/format-bytes.ts';

const TIME_UNITS = [
  ['day', 86_400],
  ['hour', 3600],
  ['minute', 60],
  ['second', 1],
] as const;

const DATE_TIME = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'short' });

export const count = (amount: number): string =>
  amount.toLocaleString(undefined, { maximumFractionDigits: amount < 10 ? 2 : 0 });

export const plural = (amount: number, noun: string): string => `${count(amount)} ${noun}${amount === 1 ? '' : 's'}`;

export function duration(seconds: number): string {
  const [unit, length] = TIME_UNITS.find(([, each]) => seconds >= each) ?? TIME_UNITS[3];
  return plural(Math.round(seconds / length), unit);
}

export const dateTime = (time: string | number): string => DATE_TIME.format(new Date(time));

export function relative(time: string): string {
  const seconds = (Date.parse(time) - Date.now()) / 1000;
  if (Math.abs(seconds) < 5) return 'just now';
  return seconds < 0 ? `${duration(-seconds)} ago` : `in ${duration(seconds)}`;
}

export const capitalised = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1);

export const commaList = (text = ''): string[] =>
  text
    .split(',')
    .map((item) => item.trim())
    .filter(Boolean);

export const sum = (amounts: number[]): number => amounts.reduce((total, amount) => total + amount, 0);
