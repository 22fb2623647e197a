import dns from 'node:dns';
import net from 'node:net';

const NEXT_ADDRESS_MS = 250;
const CHECKS = 4;

const silence = (): Error => Object.assign(new Error('timeout'), { code: 'SILENCE_TIMEOUT' });

/**
 * Connects to whichever address of a host answers first. Node's own choice between IPv6 and IPv4 drops an attempt when
 * it starts the next, 250 ms later, so it never reaches a host that is further away than that.
 */
export function connectTo(host: string, port: number, timeoutMs: number, signal: AbortSignal): Promise<net.Socket> {
  return new Promise((resolve, reject) => {
    const open = new Set<net.Socket>();
    const errors: NodeJS.ErrnoException[] = [];
    let waiting: string[] = [];
    let next: NodeJS.Timeout | undefined;
    let isOver = false;
    const finish = (result: net.Socket | Error): void => {
      isOver = true;
      for (const timer of [next, deadline]) clearTimeout(timer);
      signal.removeEventListener('abort', abort);
      for (const socket of open) if (socket !== result) socket.destroy();
      if (result instanceof net.Socket) resolve(result);
      else reject(result);
    };
    const abort = (): void => finish(new Error('aborted'));
    const tryNext = (): void => {
      clearTimeout(next);
      const address = waiting.shift();
      if (address === undefined) {
        // That there is no route for one family says less than what the other met.
        if (open.size === 0)
          finish(errors.find(({ code }) => !/UNREACH|NOTAVAIL|NOSUPPORT/.test(code ?? '')) ?? errors[0]!);
        return;
      }
      const socket = net.connect({ host: address, port }, () => finish(socket));
      open.add(socket);
      socket.on('error', (error) => {
        open.delete(socket);
        errors.push(error);
        if (!isOver) tryNext();
      });
      next = setTimeout(tryNext, NEXT_ADDRESS_MS);
    };
    const deadline = setTimeout(() => finish(silence()), timeoutMs);
    if (signal.aborted) return abort();
    signal.addEventListener('abort', abort);
    dns.lookup(host.replace(/^\[|\]$/g, ''), { all: true }, (error, found) => {
      if (isOver) return;
      if (error) return finish(error);
      waiting = alternating(found);
      tryNext();
    });
  });
}

/** One of each family in turn, so that a family that does not work costs little. */
function alternating(found: readonly dns.LookupAddress[]): string[] {
  const turn = (each: dns.LookupAddress): number => found.filter(({ family }) => family === each.family).indexOf(each);
  return found.toSorted((a, b) => turn(a) - turn(b)).map(({ address }) => address);
}

/**
 * Ends a connection on which no byte has arrived or left for this long. Any byte counts, be it of a header or of a TLS record.
 * Checks are counted, not timed, so that a while in which this process was busy does not pass for silence.
 */
export function endWhenSilent(socket: net.Socket, timeoutMs: number): void {
  const moved = (): number => socket.bytesRead + socket.bytesWritten;
  let [seen, quiet] = [moved(), 0];
  const timer = setInterval(() => {
    [seen, quiet] = [moved(), moved() === seen ? quiet + 1 : 0];
    if (quiet === CHECKS) socket.destroy(silence());
  }, timeoutMs / CHECKS).unref();
  socket.once('close', () => clearInterval(timer));
}
