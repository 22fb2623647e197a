import { closeSync, openSync, readFileSync } from 'node:fs';
import { BuildError, codeOf, SYSTEM_HINTS } from '../events/error.js';
import { sizeText } from '../events/wording.js';

/** Infinity if there is none, or the system does not tell. */
export function ulimit(of: 'open files' | 'address space'): number {
  try {
    return Number(
      new RegExp(`^Max ${of} +(\\d+)`, 'm').exec(readFileSync('/proc/self/limits', 'latin1'))?.[1] ?? Infinity,
    );
  } catch {
    return Infinity;
  }
}

/** The error to show in place of one that the limit on open files has caused. */
export function limitError(error: unknown, what: string): BuildError | undefined {
  if (codeOf(error) !== 'EMFILE') return undefined;
  return new BuildError('limit', `${what}: too many open files`, { hint: SYSTEM_HINTS.EMFILE });
}

/** When a program's pipes cannot be made, Node gives a child without them, and throws later where nothing can catch it. */
export function checkSpareDescriptors(program: string): void {
  const spare: number[] = [];
  try {
    while (spare.length < 12) spare.push(openSync('/dev/null', 'r'));
  } catch (error) {
    throw limitError(error, `${program} cannot be started`) ?? error;
  } finally {
    spare.forEach((fd) => closeSync(fd));
  }
}

declare const WebAssembly: { Memory: new (size: { initial: number }) => unknown };

/** undici's parser is WebAssembly, for which V8 reserves addresses as undici loads. If it cannot, Node ends with a stack trace. */
export function checkRoomForHttp(): void {
  const most = ulimit('address space');
  try {
    if (most < Infinity) new WebAssembly.Memory({ initial: 1 });
  } catch {
    throw new BuildError(
      'limit',
      `nothing can be downloaded: Node's HTTP client reserves 10 GB of address space, and \`ulimit -v\` allows ${sizeText(most)}`,
      { hint: 'set NODE_OPTIONS=--disable-wasm-trap-handler, with which it reserves none, or raise the limit' },
    );
  }
}
