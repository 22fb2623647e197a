import { isIP } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { Client, credentials, setLogger, type ChannelCredentials } from '@grpc/grpc-js';
import { bypassesProxy } from '../../sources/http/no-proxy.js';
import type { ServerSettings } from './settings.js';

// Only the reporter prints.
setLogger({ error: () => {} });

/** A gRPC client for one server, with its TLS and proxy settings. It connects on its first call. */
export function clientFor(settings: ServerSettings): Client {
  const { protocol, hostname, port: given } = new URL(settings.url);
  const isSecure = protocol === 'grpcs:';
  const port = given || (isSecure ? '443' : '80');
  return new Client(`${hostname}:${port}`, isSecure ? tlsFor(hostname, settings) : credentials.createInsecure(), {
    'grpc.max_receive_message_length': 64 << 20,
    'grpc.enable_channelz': 0,
    // grpc-js reads only the lower-case `no_proxy`, and knows neither `*` nor ports in it.
    'grpc.enable_http_proxy': bypassesProxy(hostname, port) ? 0 : 1,
    // gRPC's own retries would keep a copy of all that is streamed.
    'grpc.enable_retries': 0,
    'grpc.initial_reconnect_backoff_ms': 100,
    'grpc.max_reconnect_backoff_ms': 500,
    // Pings detect a server that has vanished during a long build. Servers refuse more frequent ones.
    'grpc.keepalive_time_ms': 300_000,
  });
}

/**
 * TLS forbids an IP address as the server name (SNI), and Node warns about one or refuses it. grpc-js sends it anyway and
 * has no option against that, so it is removed from the connector. The certificate is still checked against the address.
 */
function tlsFor(hostname: string, { ca, key, cert }: ServerSettings): ChannelCredentials {
  const tls = credentials.createSsl(ca, key, cert);
  if (!isIP(hostname.replace(/^\[|\]$/g, ''))) return tls;
  const createConnector = tls._createSecureConnector.bind(tls);
  tls._createSecureConnector = (...args) => {
    const connector = createConnector(...args);
    delete (connector as { connectionOptions?: ConnectionOptions }).connectionOptions?.servername;
    return connector;
  };
  return tls;
}
