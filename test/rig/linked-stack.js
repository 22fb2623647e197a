/** Two builds that give files unusual modes and further names. `app` packs them. `image` is the path of a root file system. */
export function writeLinkedStack(project, to = '$release/app.tar', image) {
  project.write({ 'lib/one': 'source\n' });
  project.sh('ln -f lib/one lib/two');
  project.configure({
    sandbox: { image: image && 'tools' },
    installPrefix: '/opt/app',
    sources: [{ name: 'lib', url: 'lib' }, ...(image ? [{ name: 'tools', url: image }] : [])],
    builds: [
      {
        name: 'low',
        sources: 'lib',
        script: `cd $prefix; cp -a $lib/. .; mkdir -m 1777 spool; echo low >perl; mkdir pod; echo low >pod/perllocal.pod
for name in a c e; do echo $name >$name; done; ln a b; ln e f; chmod 4755 a; chmod 600 c`,
      },
      { name: 'beside', script: 'mkdir $prefix/pod; echo beside >$prefix/pod/perllocal.pod' },
      {
        name: 'app',
        builds: ['low', 'beside'],
        script: 'cd $prefix; test a -ef b; ln c d; cp --remove-destination e f',
        archive: { from: '$prefix', to },
      },
    ],
  });
}
