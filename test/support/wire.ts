import { connect } from 'node:net';

/** A bare connection to a port. `closed` resolves to all that the server sent, however the connection ended. */
export function openWire(url) {
  const { hostname, port } = new URL(url);
  const socket = connect({ host: hostname, port: Number(port), noDelay: true });
  let received = '';
  socket.setEncoding('latin1').on('data', (text) => (received += text));
  socket.on('error', () => undefined);
  const closed = new Promise((resolve) => socket.on('close', () => resolve(received)));
  return { socket, closed, received: () => received };
}

/** Sends bytes, and waits for the server to close the connection. */
export function converse(url, bytes) {
  const { socket, closed } = openWire(url);
  socket.write(bytes);
  return closed;
}

export const statusesIn = (text) => [...text.matchAll(/HTTP\/1\.1 ([2-5]\d\d) /g)].map(([, status]) => Number(status));

/** Text in the target and the headers is sent as Latin-1, so that it can stand for any bytes. */
export function requestBytes(method, target, { headers = {}, body = '' } = {}) {
  const bytes = Buffer.from(body);
  const lines = Object.entries({ 'Content-Length': bytes.length, ...headers }).map((pair) => `${pair.join(': ')}\r\n`);
  return Buffer.concat([Buffer.from(`${method} ${target} HTTP/1.1\r\n${lines.join('')}\r\n`, 'latin1'), bytes]);
}
