import { BlockList, isIP } from 'node:net';

/** Whether `no_proxy` or `NO_PROXY` says to reach this server directly. `hostname` is as in a URL. */
export function bypassesProxy(hostname: string, port: string): boolean {
  const host = hostname.replace(/^\[|\]$/g, '').toLowerCase();
  return (process.env.no_proxy || process.env.NO_PROXY || '')
    .toLowerCase()
    .split(/[\s,]+/)
    .some((rule) => {
      const [, network = '', bits] = /^(.+)\/(\d+)$/.exec(rule) ?? [];
      if (bits && isIP(network) && isIP(network) === isIP(host) && Number(bits) <= (isIP(host) === 4 ? 32 : 128)) {
        const [list, family] = [new BlockList(), isIP(host) === 4 ? 'ipv4' : 'ipv6'] as const;
        list.addSubnet(network, Number(bits), family);
        return list.check(host, family);
      }
      const name = rule.replace(/^\*?\./, '').replace(/[[\]]/g, '');
      return (
        rule === '*' ||
        (name !== '' && [host, `${host}:${port}`].some((each) => each === name || each.endsWith(`.${name}`)))
      );
    });
}
