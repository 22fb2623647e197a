import { patchOf } from './xml.js';

/**
 * A sandboxed stack with two variants, in shell alone, so that it is quick and gives the same bytes on every machine.
 * `low` is the same for both variants, and puts a private file and a hard link in the prefix. Returns the config.
 */
export function shellStack(project, word = 'patched') {
  project.write({
    'low/word': 'upstream\n',
    'low/COPYING': 'Do as you like.\n',
    'mid/greeting': 'hello\n',
    'fixes/word.diff': patchOf('word', 'upstream', word),
  });
  return {
    sandbox: {},
    installPrefix: '/opt/app',
    environment: { version: '1.0' },
    variants: { variant: ['calm', 'loud'].map((name) => ({ name, environment: { tone: name } })) },
    sources: [
      { name: 'low', url: 'low', version: '3', license: 'MIT', cpe: 'cpe:2.3:a:example:low' },
      { name: 'mid', url: 'mid' },
    ],
    patches: [{ name: 'fixes', url: 'fixes', source: 'low', prefix: 1 }],
    builds: [
      {
        name: 'low',
        sources: ['low'],
        build: `mkdir $prefix/share $prefix/etc $prefix/include
cp $low/word $prefix/share; ln $prefix/share/word $prefix/share/same-word
echo private >$prefix/etc/key; chmod 600 $prefix/etc/key; touch $prefix/include/low.h`,
      },
      {
        name: 'mid',
        sources: ['mid'],
        builds: ['low'],
        build:
          'mkdir $prefix/bin; echo "echo $tone $(cat $mid/greeting $prefix/share/word | xargs)" >$prefix/bin/greet',
        release: 'chmod 755 $prefix/bin/greet; echo $tone >$release/tone',
      },
      {
        name: 'app',
        builds: ['mid'],
        build: 'rm -r $prefix/include; $writeVersions($prefix/REVISIONS.txt); $writeLicenses($prefix/NOTICES.txt)',
        archive: [{ from: '$prefix', to: '$release/app-$version-$variant.tar' }],
      },
    ],
  };
}
