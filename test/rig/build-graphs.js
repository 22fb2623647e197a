import fc from 'fast-check';

export const SEEDED = {
  seed: Number(process.env.SEED ?? 2008),
  ...(process.env.RUNS && { numRuns: Number(process.env.RUNS) }),
};

export const SOURCE_NAMES = ['s0', 's1', 's2', 's3', 's4'];

/** Builds for `configText`. None needs itself, even through others, but one may need a later one in the config. */
export const anyBuilds = fc
  .array(
    fc.record({
      sources: fc.subarray(SOURCE_NAMES, { maxLength: 2 }),
      isolated: fc.constantFrom(false, false, true),
      needs: fc.array(fc.nat(20), { maxLength: 2 }),
    }),
    { minLength: 1, maxLength: 7 },
  )
  .map((list) =>
    list.map(({ needs, ...build }, index) => ({
      name: `b${index}`,
      ...build,
      builds: index === 0 ? [] : [...new Set(needs.map((need) => `b${need % index}`))],
    })),
  )
  .chain((builds) => fc.shuffledSubarray(builds, { minLength: builds.length }));
