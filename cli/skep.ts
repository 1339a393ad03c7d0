#!/usr/bin/env node
import { messageOf } from '../shared/errors.ts';
import { createProgram } from './program.ts';

try {
  await createProgram().parseAsync();
} catch (error) {
  console.error(`skep: ${messageOf(error)}`);
  process.exit(1);
}
