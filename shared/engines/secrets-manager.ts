import { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { messageOf, SkepError } from '../errors.ts';
import { CLIENT_DEFAULTS, withRetries } from './aws-calls.ts';

/** The text of a secret in Secrets Manager, by its ARN or name. */
export async function readSecret(SecretId: string): Promise<string> {
  const client = new SecretsManagerClient(CLIENT_DEFAULTS);
  try {
    const { SecretString } = await withRetries(() => client.send(new GetSecretValueCommand({ SecretId })));
    if (!SecretString) throw new Error('it holds no text');
    return SecretString;
  } catch (cause) {
    throw new SkepError('unavailable', `Cannot read the secret ${SecretId}: ${messageOf(cause)}`, { cause });
  } finally {
    client.destroy();
  }
}
