import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname, join } from 'node:path';

function wordsIn(file: string): string[] {
  try {
    return readFileSync(file, 'utf8').trim().split(/\s+/);
  } catch {
    return [];
  }
}

/** The cores that this process may use. Node 20 counts those that it may run on, but not a container's CPU quota. */
export function usableCores(cgroups = '/sys/fs/cgroup', membership = '/proc/self/cgroup'): number {
  const quotas: number[] = [];
  for (const line of wordsIn(membership)) {
    const [, controllers = '', start = '/'] = line.split(':');
    if (controllers !== '' && !controllers.split(',').includes('cpu')) continue;
    // A limit on any group above ours holds too.
    for (let path = start, last = ''; path !== last; [last, path] = [path, dirname(path)]) {
      const names = controllers === '' ? ['cpu.max'] : ['cpu.cfs_quota_us', 'cpu.cfs_period_us'];
      const [quota, period] = names.flatMap((name) => wordsIn(join(cgroups, controllers, path, name))).map(Number);
      if (quota! > 0 && period! > 0) quotas.push(Math.ceil(quota! / period!));
    }
  }
  return Math.min(availableParallelism(), ...quotas);
}
