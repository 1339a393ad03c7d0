import { useEffect, useState } from 'preact/hooks';
import { Store, useStore } from '../store.ts';

export interface Loaded<T> {
  data?: T;
  error?: Error;
}

const changes = new Store(0);

/** Makes everything on the page ask again. */
export const reloadAll = (): void => changes.set(changes.value + 1);

/**
 * Loads when `keys` change, after any change that the user makes, and every `pollSeconds` while the tab shows.
 * What was loaded for other keys is never returned.
 */
export function useLoad<T>(load: () => Promise<T>, keys: unknown[], pollSeconds?: number): Loaded<T> {
  const key = JSON.stringify(keys);
  const generation = useStore(changes);
  const [state, setState] = useState<Loaded<T> & { key?: string }>({});
  useEffect(() => {
    let wanted = true;
    let timer: number | undefined;
    async function run(first: boolean): Promise<void> {
      try {
        if (first || !document.hidden) {
          const data = await load();
          if (wanted) setState({ key, data });
        }
      } catch (error) {
        if (wanted) setState((old) => ({ key, data: old.key === key ? old.data : undefined, error: error as Error }));
      }
      if (wanted && pollSeconds) timer = setTimeout(() => run(false), pollSeconds * 1000);
    }
    void run(true);
    return () => {
      wanted = false;
      clearTimeout(timer);
    };
  }, [key, generation, pollSeconds]);
  return state.key === key ? state : {};
}

export const PAGE_SIZE = 100;

export interface Page<Row> {
  rows: Row[];
  next?: string;
}

export interface Paged<Row> extends Loaded<Row[]> {
  number: number;
  forward?: () => void;
  back?: () => void;
}

/** For a route whose marker is a field of the last row. */
export const pageOf = <Row>(rows: Row[], markerOf: (row: Row) => string): Page<Row> => {
  const last = rows[PAGE_SIZE - 1];
  return { rows, next: last && markerOf(last) };
};

export function usePages<Row>(
  load: (marker?: string) => Promise<Page<Row>>,
  keys: unknown[],
  pollSeconds?: number,
): Paged<Row> {
  const key = JSON.stringify(keys);
  const [trail, setTrail] = useState({ key, markers: [] as string[] });
  const markers = trail.key === key ? trail.markers : [];
  const { data, error } = useLoad(() => load(markers.at(-1)), [key, markers.at(-1)], pollSeconds);
  const next = data?.next;
  return {
    data: data?.rows,
    error,
    number: markers.length + 1,
    forward: next === undefined ? undefined : () => setTrail({ key, markers: [...markers, next] }),
    back: markers.length === 0 ? undefined : () => setTrail({ key, markers: markers.slice(0, -1) }),
  };
}
