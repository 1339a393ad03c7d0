#!/usr/bin/env node
import { setFlagsFromString } from 'node:v8';
import { Command } from 'commander';
import { codeOf, messageOf } from '../shared/errors.ts';
import { VERSION } from '../shared/version.ts';
import { wholeNumber } from './command-line.ts';
import type { SqOptions } from './sq/run.ts';

// A stream of short-lived items needs no large heap, and V8 would otherwise grow one before collecting.
setFlagsFromString('--optimize-for-size');

const HELP = `
Verbs:
  ls:[bucket]:[key]                  list buckets, or the objects whose keys start with key
  lv:<bucket>:[key]                  list versions
  lr:[bucket]                        list objects that have a replication status
  head:<bucket>:<key>:[version-id]   read an object's metadata
  get:<bucket>:<key>:[version-id]    write its content to standard output, or under --out
  put:<bucket>:[key]:[file=PATH]:[content=zero|rand]:[size=100B]
  mpu:<bucket>:[key]:[parts=10]:[content=zero|rand]:[size=5MB]
  cp:<bucket>:[key]                  copy on the server
  gr:[!]:<regex>   rstat:[!]:<status>   all       filter
  stat:<filter>:[label]   count:[label]           count
  bkt:<count>:[prefix]    obj:<count>:[prefix]    make up names

Examples:
  sq 'ls:media | gr:.*\\.mp4$ | cp:films'
  sq 'bkt:2:test | obj:3:o | put:size=1KB'
  sq --out restored 'ls:media:2026/ | get'`;

process.stdout.on('error', (error) => {
  if (codeOf(error) !== 'EPIPE') console.error(`sq: ${messageOf(error)}`);
  process.exit(codeOf(error) === 'EPIPE' ? 0 : 1);
});

await new Command('sq')
  .description('Runs a pipeline of verbs against any S3 server. Keys and profiles are found as AWS tools find them.')
  .version(VERSION)
  .argument('<clause>', 'verbs joined by |, in quotes')
  .option('--endpoint <url>', 'the server (default: AWS_ENDPOINT_URL, or the profile)')
  .option('--profile <name>', 'an AWS profile')
  .option('--region <name>', 'the region to sign for')
  .option('--jobs <n>', 'requests under way at once, for each verb', wholeNumber(1, 1024), 16)
  .option('--out <dir>', 'where get writes, as DIR/bucket/key')
  .option('--json', 'print items as JSON Lines')
  .addHelpText('after', HELP)
  .action(async (clause: string, options: SqOptions) => {
    try {
      process.exitCode = await (await import('./sq/run.ts')).runClause(clause, options);
    } catch (error) {
      console.error(`sq: ${messageOf(error)}`);
      process.exitCode = 2;
    }
  })
  .parseAsync();
