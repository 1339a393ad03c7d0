// Prints "N passed, N failed" from Vitest's JSON report. A failed step or a broken test file counts as a failure.
import { readFileSync } from 'node:fs';

const [path, testStatus, failedSteps] = process.argv.slice(2);
const report = JSON.parse(readFileSync(path, 'utf8') || '{}');
const failedTests = Math.max(report.numFailedTests ?? 0, testStatus === '0' ? 0 : 1);
const failed = failedTests + Number(failedSteps);

console.log(`${report.numPassedTests ?? 0} passed, ${failed} failed`);
process.exit(failed === 0 ? 0 : 1);
