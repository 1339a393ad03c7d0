export * from '../../../shared/audit/audit.ts';

/** The real one prints. */
export const auditReclaimed = () => undefined;
