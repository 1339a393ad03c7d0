export * from '../../../shared/ids.ts';

/** The real one keeps its place from one run to the next. */
export const rotatingShard = (count) => () => Math.floor(Math.random() * count);
