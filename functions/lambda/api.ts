import type { APIGatewayProxyEventV2, APIGatewayProxyStructuredResultV2 } from 'aws-lambda';
import { auditObserver } from '../../shared/audit/audit.ts';
import { createManagementApi } from '../api/app.ts';
import { bootstrapAdmin } from './first-admin.ts';
import { gatewayHandler } from './http-api.ts';
import { lambdaHandler } from './invocation.ts';

/** The management API behind API Gateway. */
export const handler = lambdaHandler<APIGatewayProxyEventV2, APIGatewayProxyStructuredResultV2>(async (services) => {
  await bootstrapAdmin(services);
  return gatewayHandler(services, {
    api: createManagementApi(services),
    clients: process.env.SKEP_API_CLIENTS?.split(',').filter(Boolean) ?? [],
    observers: [auditObserver(services)],
  });
});
