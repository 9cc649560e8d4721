//! What is made from the definition of the options: the help, completions and the reference page.

use foreflow_pipelines::{Arity, Command, OptionSpec, Options};

use crate::support::Place;

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/options.md");
const INTRODUCTION: &str = "# Options

<!-- Generated from pipelines/src/options/definition.rs. To update it:
     FOREFLOW_UPDATE_DOCS=1 cargo test --workspace --test program options -->

`foreflow COMMAND --help` lists the options of one command. A [pipeline file](usage.md#pipeline-files)
takes those of `run`, `forecast` and `backtest`, under their long names. An option marked … can be repeated.
Every command also takes `-q`, which logs only warnings and errors, and `-v`, which logs more.
";

fn row(spec: &OptionSpec) -> String {
    let short = spec.short.map_or(String::new(), |short| format!("-{short}, "));
    let flag = if spec.positional { String::new() } else { format!("{short}--{} ", spec.name) };
    let usage = format!("{flag}{}", spec.value_name);
    let repeats = if matches!(spec.arity, Arity::Switch | Arity::One) { "" } else { " …" };
    let mut meaning = spec.help.to_owned();
    if !spec.choices.is_empty() {
        meaning += &format!(". Values: `{}`", spec.choices.join("`, `"));
    }
    let commands = Command::ALL.iter().filter(|(command, ..)| spec.commands.contains(command));
    let commands = Vec::from_iter(commands.map(|(_, name, _)| *name)).join(", ");
    let default = spec.default.unwrap_or_default();
    format!(
        "| `{}`{repeats} | {meaning} | {default} | {commands} |\n",
        usage.trim().replace('|', "\\|")
    )
}

#[test]
fn the_reference_page_is_current() {
    let mut page = INTRODUCTION.to_owned();
    for section in Options::specs().chunk_by(|a, b| a.heading == b.heading) {
        page += &format!("\n## {}\n\n", section[0].heading);
        page += "| Option | Meaning | Default | Commands |\n| --- | --- | --- | --- |\n";
        page.extend(section.iter().map(row));
    }
    if std::env::var_os("FOREFLOW_UPDATE_DOCS").is_some() {
        std::fs::write(PAGE, &page).unwrap();
    }
    let is_current = std::fs::read_to_string(PAGE).unwrap() == page;
    assert!(is_current, "docs/options.md is out of date; run this with FOREFLOW_UPDATE_DOCS=1");
}

#[test]
fn every_released_flag_is_still_taken() {
    let reads = "--rejects --strict --key --time --targets --inputs --missing --timezone \
        --date-order --decimal --delimiter --encoding --sheet -X --kafka --schema-registry --from";
    let learns = "--config --lateness --every --aggregate --fill --model --set --horizon --level \
        --min --max --workers";
    let runs = "--corrections --flush-after --flush --state --checkpoint-every --max-keys \
        --key-ttl --until-end --guarantee --name --commit-every --start-afresh --skip-lost \
        --listen --allow-host --stalled-after --silent-after --hosts --process";
    let writes = "-o --output --format";
    for (command, flags) in [
        ("run", format!("{reads} {learns} {writes} {runs}")),
        ("backtest", format!("{reads} {learns} --json --report --skip")),
        ("replay", format!("{reads} {writes} --rate --corrections")),
        ("generate", format!("{writes} --rate --keys --steps --live --history --seed -X --kafka")),
        ("inspect", "--json --key".to_owned()),
    ] {
        let help = Place::new().ok(&format!("{command} --help")).stdout;
        let lines = help.lines().filter(|line| line.trim_start().starts_with('-'));
        let words =
            lines.flat_map(|line| line.split_whitespace().take_while(|w| w.starts_with('-')));
        let listed = Vec::from_iter(words.map(|word| word.trim_end_matches(',')));
        for flag in flags.split(' ').chain(["-q", "--quiet", "-v", "--verbose"]) {
            assert!(listed.contains(&flag), "{command} has lost {flag}");
        }
    }
}

#[test]
fn bash_completes_commands_flags_and_values() {
    let place = Place::new();
    place.write("script", place.ok("completions bash").stdout);
    place.write(
        "complete",
        r#"source ./script
        COMP_WORDS=(foreflow "$@") COMP_CWORD=$#
        _foreflow foreflow "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
        echo "${COMPREPLY[@]}""#,
    );
    for (typed, offered) in [
        ("back", "backtest"),
        ("run --hori", "--horizon"),
        ("generate --hori", ""),
        ("run --model epl", "epl-krls"),
        ("replay --decimal c", "comma"),
    ] {
        let finished = place.shell(&format!("bash ./complete {typed}")).finish().expect(0, &[]);
        assert_eq!(finished.stdout.trim(), offered, "after {typed}");
    }
    for shell in ["zsh", "fish", "elvish", "powershell"] {
        assert!(place.ok(&format!("completions {shell}")).stdout.contains("checkpoint-every"));
    }
    place.fails("completions dos", 2, &["bash", "zsh"]);
}

#[test]
fn a_flag_replaces_a_list_from_the_file_but_only_its_own_pair() {
    let place = Place::new();
    place.write("in.csv", "time,a,b\n1,2,3\n2,4,5\n3,1,2\n");
    let file = "targets = ['a', 'b']\nmodel = 'epl-krls'\nskip = 1\n";
    place.write("p.toml", format!("{file}[set]\ntype = 'interval'\nmeasure = 'jaccard_it2'\n"));
    place.ok("run in.csv --config p.toml --targets b --set measure=zeng_li --state state");
    let shown = place.ok("inspect state").stdout;
    for phrase in ["targets     b\n", "measure=zeng_li", "type=interval"] {
        assert!(shown.contains(phrase), "no `{phrase}` in {shown}");
    }
}
