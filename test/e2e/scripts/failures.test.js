import { beforeAll, describe, expect } from 'vitest';
import { newProject, test } from '../../rig/project.js';

const FILES = {
  'fails.sh': 'true\n\n\nfalse\necho not reached\n',
  'exits.sh': 'true\n\n\nexit 4\n',
  'broken.sh': 'true\n\n\nif then\n',
  'library.sh': '\n\nfails() {\n  false\n}\npipes() {\n  false | cat\n  true\n}\n',
};

const placeOf = (line) => (line.includes('# here') ? 'here' : line === '<script><![CDATA[' ? 'script' : `at "${line}"`);

/** Makes each script a build of one config, and runs them all. Starting the command once keeps a long table quick. */
async function runAll(scripts) {
  const project = newProject();
  project.write(FILES);
  project.configure({ builds: scripts.map((build, index) => ({ name: `b${index}`, build })) });
  const run = await project.run('-k', 'build');
  const lines = project.read('build.config').split('\n');
  const starts = [...scripts.keys()].map((index) => lines.indexOf(`<name>b${index}</name>`) + 1);
  const messages = [...run.stderr.matchAll(/^build\.config:(\d+): (.*)/gm)].map(([, line, message]) => ({
    index: starts.findLastIndex((start) => start <= line),
    text: `${placeOf(lines[line - 1])}: ${message}`,
  }));
  expect(run.status).toBe(/^build\.config:\d+: error/m.test(run.stderr) ? 1 : 0);
  const results = scripts.map((script, index) => ({
    messages: messages.filter((message) => message.index === index).map(({ text }) => text),
    log: project.read(`builder/logs/b${index}.build.log`),
  }));
  project.close();
  return results;
}

// A script with no `# here` is one whose line cannot be known, and then the script itself is named.
describe('a failure names its line in the build file, and its exit status', () => {
  const cases = [
    ['a plain command', 1, 'true\nfalse # here\ntrue'],
    ['the last command', 7, "true\nsh -c 'exit 7' # here"],
    ['a missing program', 127, 'true\nno-such-program # here\ntrue'],
    ['a command in a function', 1, 'f() {\n  true\n  false # here\n  true\n}\nf\ntrue'],
    ['a function that returns a failure', 2, 'f() {\n  true\n  return 2\n}\nf # here\ntrue'],
    ['a command in a subshell', 1, '( # here\n  true\n  false\n  true\n)\ntrue'],
    ['the last program of a subshell', 2, 'true\n( # here\n  cd /\n  ls no-such-file\n)\ntrue'],
    ['a subshell on one line', 1, 'true\n(cd no-such-folder && true) # here\ntrue'],
    ['a subshell in a subshell', 1, '( # here\n  (\n    false\n    true\n  )\n  true\n)'],
    ['exit in a subshell', 5, '( # here\n  true\n  exit 5\n)\ntrue'],
    ['a command substitution', 1, 'true\nx=$(false) # here\ntrue'],
    ['exit', 3, 'true\nexit 3 # here\ntrue'],
    ['exit after a test', 3, 'test -e none || {\n  echo none\n  exit 3 # here\n}\ntrue'],
    ['exit in a function', 3, 'die() {\n  exit 3 # here\n}\ntrue\ndie\ntrue'],
    ['exec', 6, "true\nexec sh -c 'exit 6'\ntrue"],
    ['a loop', 1, 'for i in 1 2; do\n  test $i = 1 # here\n  true\ndone'],
    ['a loop in a pipeline', 1, 'echo a | while read -r x; do # here\n  false\n  true\ndone\ntrue'],
    ['a redirection', 1, 'true\necho a >no/such/file # here\ntrue'],
    ['the redirection of a loop', 1, 'true\nwhile read -r x; do true; done <no-such-file # here\ntrue'],
    ['a test', 1, 'true\n[[ a == b ]] # here\ntrue'],
    ['arithmetic', 1, 'true\n((0)) # here\ntrue'],
    ['a command over several lines', 1, 'true\nfalse "# here" \\\n  b \\\n  c\ntrue'],
    ['a command with a string over several lines', 1, 'true\nfalse "# here\nb\nc"\ntrue'],
    ['a command with a here-document', 1, 'true\nfalse <<END # here\na\nb\nEND\ntrue'],
    ['a command after a here-document', 1, "cat <<'END'\n$build\nEND\nfalse # here\ntrue"],
    ['the end of a list over several lines', 1, 'true &&\n  true &&\n  false # here\ntrue'],
    ['a last line that is a failed test', 1, 'true\ntest -e none && echo found # here'],
    ['a pipeline under pipefail', 1, 'set -o pipefail\nfalse | cat # here\ntrue'],
    ['a syntax error', 2, 'true\nif then # here\ntrue'],
    ['a quote that is never closed', 2, 'true\necho "a # here\ntrue'],
    ['an unset variable under set -u', 1, 'set -u\ntrue\necho $nothing # here\ntrue'],
    ['a required variable', 1, 'true\n: "${nothing:?give it a value}" # here\ntrue'],
    ['a bad substitution', 1, 'true\necho ${a b} # here\ntrue'],
    ['eval', 1, "true\neval 'true; false'\ntrue"],
    ['the second of two equal commands', 1, 'mkdir -p once\nrmdir once\nrmdir once # here\ntrue'],
    ['a subshell of one program', 2, 'true\n( # here\n  ls no-such-file\n)\ntrue'],
    ['a command whose argument ran a subshell', 1, 'f() {\n  echo a\n}\nfalse "$(f)" # here'],
    ['a function in a command substitution', 3, 'f() {\n  exit 3\n}\nx=$(f) # here'],
    ['the redirection of a group', 1, 'true\n{\n  true\n} >no/such/file # here\ntrue'],
    ['the redirection of a subshell', 1, 'true\n(true) >no/such/file # here\ntrue'],
    ['a script that removed its EXIT trap', 1, 'trap true EXIT\ntrap - EXIT\ntrue\nfalse\ntrue'],
    ['a script with a RETURN trap', 1, 'f() {\n  trap true RETURN\n}\nf\nfalse\ntrue'],
    ['a syntax error before an EXIT trap that prints', 2, "trap 'seq 5' EXIT\nif then # here\ntrue"],
    ['a subshell under an ERR trap', 1, "trap 'echo failed' ERR\n(\n  true\n  false\n)\ntrue"],
    ['a function under an ERR trap and set -E', 1, "set -E\ntrap 'exit 1' ERR\nf() {\n  false\n}\nf"],
    ['a command in a sourced file', 1, 'true\n. ./fails.sh\ntrue'],
    ['exit in a sourced file', 4, 'true\n. ./exits.sh\ntrue'],
    ['a syntax error in a sourced file', 2, 'true\n. ./broken.sh\ntrue'],
    ['a function of a sourced file', 1, '. ./library.sh\nfails\ntrue'],
    ['a script with an EXIT trap', 1, "trap 'echo a\necho b' EXIT\nfalse\ntrue"],
    ['an EXIT trap that exits', 1, 'bye() {\n  s=$?\n  exit $s\n}\ntrap bye EXIT\nfalse\ntrue'],
    ['an EXIT trap that fails too', 1, 'bye() {\n  false\n}\ntrap bye EXIT\nfalse\ntrue'],
    ['exit with an EXIT trap', 3, 'bye() {\n  true\n}\ntrap bye EXIT\nexit 3\ntrue'],
    ['a script with an ERR trap', 1, "trap 'echo failed' ERR\ntrue\nfalse\ntrue"],
    ['an ERR trap that exits', 9, 'oops() {\n  exit 9\n}\ntrap oops ERR\nfalse\ntrue'],
    ['one of two equal exits', 3, 'true || exit 3\nexit 3'],
    ['one of two equal commands in a function', 1, 'f() {\n  false || true\n  false\n}\nf # here'],
    ['a redirection whose complaint is hidden', 1, 'true\n{ true; } 2>/dev/null >no/such/file'],
    ['a pipeline of loops', 1, 'true\nfor i in 1; do echo a; done | while read -r x; do false; done'],
    ['a script with . and source as words', 1, 'ls . >/dev/null\necho the source # a trap\nfalse # here'],
    ['a failure after one that was allowed', 1, 'set +e\nfalse\nset -e\nfalse || true\nfalse # here\ntrue'],
    ['the last line under set +e', 1, 'set +e\nfalse\ntrue\ntest a = b # here'],
    ['a failure while a background job fails', 1, '(false) &\nwait $! || true\nfalse # here'],
    ['a script that changed folder and IFS', 1, 'cd /\nIFS=:\nfalse # here\ntrue'],
    ['output that looks like a complaint of bash', 1, 'echo "other.sh: line 1: syntax error"\nfalse # here'],
  ];
  let results;
  beforeAll(async () => void (results = await runAll(cases.map(([, , script]) => script))));

  cases.forEach(([name, status, script], index) =>
    test(name, () => {
      expect(results[index].messages).toEqual([
        `${script.includes('# here') ? 'here' : 'script'}: error: the build script of b${index} failed with exit status ${status}`,
      ]);
    }),
  );
});

test('check warns of a pipe into tee or a compressor, unless pipefail is set', async ({ project }) => {
  const scripts = [
    'make | tee log',
    'tar c . |\n  /usr/bin/xz >a',
    'set -o pipefail\nmake | tee b',
    'echo "a | tee"; ls | wc || gzip c',
  ];
  project.configure({ builds: scripts.map((build, index) => ({ name: `b${index}`, build })) });
  const { warnings } = JSON.parse(await project.stdoutOf('check', '--json'));
  expect(warnings.map(({ code, at }) => [code, at.line])).toEqual(
    ['tee log', 'tar c'].map((text) => ['pipeline-failure', project.lineOf(text)]),
  );
});

describe('a script sees what it would under plain bash -e', () => {
  const cases = [
    ['$?', 'false || echo $?\nset +e\n(exit 3)\necho $?\nf() { return 4; }\nf\necho $?\nx=$(exit 5)\necho $?'],
    ['$_', 'mkdir -p some/folder\necho $_\ntrue a b && echo $_\nset +e\nfalse c\necho $_\n(true d; echo $_)'],
    ['PIPESTATUS', 'set +e\ntrue | (exit 3) | true\necho "${PIPESTATUS[@]}"\ntrue | false\necho "${PIPESTATUS[@]}"'],
    ['BASH_REMATCH', '[[ abc =~ a(.)c ]]\ntrue\necho "${BASH_REMATCH[1]}"'],
    ['wait', "sleep 0.01 &\nwait\n(exit 3) &\nwait $! || echo $?\nsh -c 'exit 4' &\nwait -n || echo $?"],
    ['$! before any job', 'echo "[$!]" "[$#]" "[$(jobs)]"'],
    ['the process of a background subshell', "(sh -c 'echo $$ >pid') &\nwait\n[ $! = $(cat pid) ] && echo same"],
    ['set -x', 'set -x\necho a\nf() { true; }\nf\n(true)\nx=$(echo b)\nfalse || true'],
    ['set -u', 'set -u\necho a | cat\nf() { echo b; }\nf\n(echo c)'],
    ['a read-only IFS', 'readonly IFS=0\necho a | cat\n(echo b)'],
    ['noclobber and nocasematch', 'set -C\nshopt -s nocasematch\necho a | cat\nexit 0'],
    ['/dev/stderr and /dev/stdout', 'echo a >/dev/stderr\necho b >/dev/stdout\necho c | tee /dev/stderr'],
    ['no input', 'cat\nread -r line || echo none'],
    ['its own EXIT trap', "trap 'echo bye $?' EXIT\n(echo a)\n(trap 'echo inner' EXIT; echo b)\necho c"],
    ['its own ERR trap', "set +e\ntrap 'echo oops' ERR\nf() { false; true; }\nf\n(false; true)\nfalse\ntrue"],
    ['its own ERR trap under set -E', "set -E +e\ntrap 'echo oops' ERR\nf() { false; true; }\nf\ntrue"],
    ['its own RETURN trap', "g() { echo g; }\nf() { trap 'echo tidy' RETURN; g; echo f; }\nf"],
    ['its own functions named like builtins', 'echo() { printf "[%s]\\n" "$*"; }\necho a\nset +e\nfalse\nexit 0'],
    ['the status of a subshell', 'set +e\n(true; exit 3)\necho $?\n(true; false)\necho $?\n(false | true)\necho $?'],
    ['its own DEBUG trap', "trap 'echo + $BASH_COMMAND' DEBUG\nv=$(echo 1)\necho $v"],
    ['no trap of ours', 'trap -p'],
    [
      'a background subshell that it kills',
      'rm -f up; mkfifo up; (cd .; sh -c "echo \\$\\$ >up; exec sleep 60") &\nread -r pid <up\nkill $!\nwait $! 2>/dev/null || true\nkill -0 $pid 2>/dev/null || echo gone',
    ],
    ['a last line that ends in a backslash', 'echo a \\'],
    ['its environment', 'env | grep -c __bc || true'],
  ];
  let results;
  beforeAll(async () => void (results = await runAll(cases.map(([, script]) => script))));

  cases.forEach(([name, script], index) =>
    test(name, ({ project }) => {
      project.write({ 'plain.sh': `${script}\n` });
      expect(results[index].log).toBe(project.sh('bash -e plain.sh 2>&1 </dev/null | cat'));
      expect(results[index].messages.join()).not.toContain('error:');
    }),
  );
});

test('a failure shows the end of the log, and nothing after it runs', async ({ project }) => {
  project.write({
    'build.config': '<builder><builds><include>builds/*</include></builds></builder>',
    'builds/app.config': `<builds><build><name>app</name><targets>
      <build><script>
        echo compiling <!-- a comment
        of two lines -->
        no-such-program
        touch later
      </script></build>
      <release><script>touch released</script></release>
    </targets></build></builds>`,
  });
  expect(await project.run()).toFailWith(
    'builds/app.config:5: error: the build script of app failed with exit status 127',
    /5 \| +no-such-program/,
    '> compiling',
  );
  expect(project.exists('later') || project.exists('released')).toBe(false);
});

test("bash's own message gives the line of the build file", async ({ project }) => {
  project.configure({ builds: [{ name: 'app', build: 'true\nno-such-program' }] });
  const line = project.lineOf('no-such-program');
  expect(await project.run()).toFailWith(`> build.config: line ${line}: no-such-program: command not found`);
});

test('set +e goes on after a failed line, as the original did', async ({ project }) => {
  project.configure({ builds: [{ name: 'app', build: 'set +e\nfalse\ntouch later' }] });
  expect(await project.run()).toSucceed();
  expect(project.exists('later')).toBe(true);
});

test('an if that is never closed is named within its script', async ({ project }) => {
  project.configure({ builds: [{ name: 'app', build: 'true\nif true; then\n  echo last' }] });
  expect(await project.run()).toFailWith(`build.config:${project.lineOf('echo last')}: error:`, 'end of file');
});

test('a here-document that is never closed draws a warning', async ({ project }) => {
  project.configure({ builds: [{ name: 'app', build: 'cat >out <<END\ntext\n  END\ntouch later' }] });
  expect(await project.run()).toSucceed(`build.config:${project.lineOf('<<END')}: warning:`, 'never closed');
});

test('a bare exit in an EXIT trap keeps the failure, and the release gets no records', async ({ project }) => {
  project.configure({ builds: [{ name: 'app', release: `trap 'true; exit' EXIT\ntouch $release/half\nfalse` }] });
  expect(await project.run()).toFailWith('exit status 1', 'the line is not known');
  expect(project.list('builder/release/app')).toEqual(['half']);
});
