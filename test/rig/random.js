import { sha256 } from './project.js';

/** A seeded source of numbers in [0, 1), for tests whose choices cannot be shrunk or replayed by fast-check. */
export function randomFrom(seed) {
  let count = 0;
  return () => parseInt(sha256(`${seed} ${count++}`).slice(0, 8), 16) / 2 ** 32;
}
