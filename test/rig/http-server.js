import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { onTestFinished } from 'vitest';

/**
 * A server on loopback for the current test. `routes` maps a path to a body or to `(request, response) => …`, and may
 * be changed later; `'*'` takes every other path.
 */
export async function serveHttp(routes, tls) {
  const requests = [];
  const answer = (request, response) => {
    requests.push({ url: request.url, headers: request.headers });
    const route = routes[request.url] ?? routes[request.url.split('?')[0]] ?? routes['*'];
    if (typeof route === 'function') return route(request, response);
    response.statusCode = route === undefined ? 404 : 200;
    return response.end(route);
  };
  const server = (tls ? https.createServer(tls, answer) : http.createServer(answer)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const close = () => server.close().closeAllConnections();
  onTestFinished(close);
  return { url: `http${tls ? 's' : ''}://127.0.0.1:${server.address().port}`, routes, requests, server, close };
}
