// One execution environment: loads the bundle of the current folder, then runs each event that its parent sends.
import { createRequire } from 'node:module';
import { resolve } from 'node:path';

const [file, name] = process.env._HANDLER.split('.');
const handler = createRequire(import.meta.url)(resolve(`${file}.js`))[name];

process.on('disconnect', () => process.exit());
process.on('message', ({ event, deadline }) => {
  handler(event, { getRemainingTimeInMillis: () => deadline - Date.now() }).then(
    (result) => process.send({ result }),
    (error) => process.send({ error: error.stack }),
  );
});
