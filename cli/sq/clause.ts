import { FILTER_VERBS } from './filter-verbs.ts';
import { GENERATOR_VERBS } from './generator-verbs.ts';
import { LISTING_VERBS } from './listing-verbs.ts';
import { lookUp } from './nouns.ts';
import { OBJECT_VERBS } from './object-verbs.ts';
import type { Stage } from './pipeline.ts';
import { splitClause } from './tokens.ts';
import { WRITING_VERBS } from './writing-verbs.ts';

const VERBS = { ...LISTING_VERBS, ...OBJECT_VERBS, ...WRITING_VERBS, ...FILTER_VERBS, ...GENERATOR_VERBS };

/** Checks the whole clause, so that nothing runs if any of it is wrong. */
export const parseClause = (clause: string): Stage[] =>
  splitClause(clause).flatMap(([verb, ...nouns]) => (verb ? lookUp(VERBS, verb, 'verb')(verb, nouns) : []));
