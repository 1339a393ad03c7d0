import { App, Validations } from 'aws-cdk-lib';
import { AwsSolutionsChecks } from 'cdk-nag';
import { resourcePrefix } from '../shared/engines/aws-names.ts';
import { messageOf } from '../shared/errors.ts';
import { readOptions } from './options.ts';
import { SkepStack } from './stack.ts';

const app = new App();
Validations.of(app).addPlugins(new AwsSolutionsChecks(app, { writeSuppressionsToCloudFormation: true }));
try {
  const options = readOptions(app.node.getAllContext());
  new SkepStack(app, resourcePrefix(options.name), options);
} catch (error) {
  console.error(`skep: ${messageOf(error)}`);
  process.exit(1);
}
