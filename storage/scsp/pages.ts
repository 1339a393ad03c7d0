import { authorize } from '../../shared/access/authorize.ts';
import type { SkepError } from '../../shared/errors.ts';
import { toWire } from '../../shared/headers.ts';
import { listMembers } from '../../shared/nodes/members.ts';
import { VERSION } from '../../shared/version.ts';
import { answer, type Exchange, type ResponseHeaders } from '../http/exchange.ts';
import type { ScspRequest } from './request.ts';

export const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'APPEND', 'COPY', 'DELETE', 'SEND'];
/** Enough to act on. A client may refuse a much longer header. */
const ERROR_TEXT_LENGTH = 1500;

const escapeHtml = (text: string): string => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);

const page = (title: string, lines: string[]): string =>
  `<html><head><meta charset="utf-8"></head><body><h2>${title}</h2>\n${lines.map(escapeHtml).join('<br>\n')}\n</body></html>\n`;

export function answerError(exchange: Exchange, cluster: string, error: SkepError): void {
  const status = error.kind === 'accessDenied' ? 401 : error.status;
  const headers: ResponseHeaders = {
    ...(status === 401 && { 'WWW-Authenticate': 'Basic realm="Skep"' }),
    Allow: METHODS.join(', '),
    ...error.detail.headers,
    'Content-Type': 'text/html',
    'Castor-System-Cluster': cluster,
    'Castor-System-Error-Code': status,
    'Castor-System-Error-Token': error.scspToken,
    'Castor-System-Error-Text': toWire(error.message.slice(0, ERROR_TEXT_LENGTH)),
  };
  answer(exchange, status, headers, page('Skep Storage Error', [error.message]));
}

/** `GET /`: the node, and the space of the whole cluster. */
export async function statusPage(request: ScspRequest): Promise<void> {
  const { services, record, scope, node } = request;
  await authorize(services, record, { scope, action: 'GetObject', name: '' });
  const members = await listMembers(services);
  const volumes = members.flatMap((member) => member.volumes);
  const gigabytes = (of: 'freeBytes' | 'capacityBytes'): number =>
    Math.floor(volumes.reduce((sum, volume) => sum + volume[of], 0) / 1e9);
  const [available, capacity] = [gigabytes('freeBytes'), gigabytes('capacityBytes')];
  const headers = {
    'Content-Type': 'text/html',
    'Cache-Control': 'no-cache',
    Allow: METHODS.join(', '),
    'Castor-System-Cluster': services.cluster.name,
    'Castor-System-TotalGBAvailable': available,
    'Castor-System-TotalGBCapacity': capacity,
  };
  const lines = [
    `Cluster: ${services.cluster.name}`,
    `Node: ${node.id}, one of ${members.length}`,
    `Space: ${available} GB available of ${capacity} GB`,
  ];
  answer(request, 200, headers, page(`Skep ${VERSION}`, lines));
}
