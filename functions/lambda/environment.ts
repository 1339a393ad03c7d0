/** What the stack tells its functions. The names that a node reads too are the same there. */
export interface Environment {
  SKEP_NAME: string;
  SKEP_TABLE: string;
  SKEP_QUEUE_PREFIX: string;
  SKEP_CLUSTER_KEY_SECRET: string;
  /** Only for the functions that may create the first administrator. */
  SKEP_ADMIN_PASSWORD_SECRET?: string;
  /** The queue that a handler serves. */
  SKEP_QUEUE?: string;
  /** The networks that may call the API without going through a node, as CIDR blocks between commas. */
  SKEP_API_CLIENTS?: string;
}

export function required(name: keyof Environment): string {
  const value = process.env[name];
  if (!value) throw new Error(`The function's environment lacks ${name}.`);
  return value;
}

/** The CloudWatch metrics that the sweep writes, each with the dimension `Cluster`. */
export const METRICS = { namespace: 'Skep', oldestJob: 'OldestJobSeconds', deadJobs: 'DeadJobs' } as const;
