//! Reads the command line, by the table of options.

use clap::{Arg, ArgAction};
use foreflow_models::ModelSpec;
use foreflow_pipelines::{Arity, Command, OPTIONS, OptionSpec, Options};
use tracing::Level;

const COMMANDS: [(Command, &str, &str); 5] = [
    (Command::Run, "run", "Forecast a stream"),
    (Command::Backtest, "backtest", "Score models on history, beside the baselines"),
    (Command::Replay, "replay", "Copy a file's observations to a topic, keyed"),
    (Command::Generate, "generate", "Write a synthetic fleet of sensors"),
    (Command::Inspect, "inspect", "Show what a checkpoint holds"),
];

/// The command, its options, and the least important level to log. Exits on a wrong call.
pub fn parse() -> (Command, Options, Level) {
    let switch = |name: &'static str, short: char, help: &'static str| {
        Arg::new(name).long(name).short(short).help(help).action(ArgAction::SetTrue).global(true)
    };
    let subcommands = COMMANDS.map(|(command, name, about)| {
        clap::Command::new(name)
            .about(about)
            .args_override_self(true)
            .args(specs(command).map(|spec| argument(command, spec)))
    });
    let matches = clap::Command::new("foreflow")
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .version(env!("CARGO_PKG_VERSION"))
        .arg(switch("quiet", 'q', "Log only warnings and errors"))
        .arg(
            switch("verbose", 'v', "Also log checkpoints, and what librdkafka says")
                .conflicts_with("quiet"),
        )
        .subcommands(subcommands)
        .subcommand_required(true)
        .arg_required_else_help(true)
        .get_matches();
    let chosen = COMMANDS
        .iter()
        .find_map(|(command, name, _)| Some((*command, matches.subcommand_matches(name)?)));
    let (command, given) = chosen.expect("clap requires a subcommand");

    let mut options = Options::default();
    for spec in specs(command) {
        if spec.arity == Arity::Flag {
            options.set(
                spec.name,
                Vec::from_iter(given.get_flag(spec.name).then(|| "true".to_owned())),
            );
        } else {
            options.set(
                spec.name,
                given.get_many::<String>(spec.name).into_iter().flatten().cloned().collect(),
            );
        }
    }
    let level = match (given.get_flag("quiet"), given.get_flag("verbose")) {
        (true, _) => Level::WARN,
        (_, true) => Level::DEBUG,
        _ => Level::INFO,
    };
    (command, options, level)
}

fn specs(command: Command) -> impl Iterator<Item = &'static OptionSpec> {
    OPTIONS.iter().filter(move |spec| spec.commands.contains(&command))
}

fn argument(command: Command, spec: &OptionSpec) -> Arg {
    let argument = Arg::new(spec.name).help(spec.help);
    if spec.name == "input" || (command, spec.name) == (Command::Inspect, "state") {
        return argument.value_name(spec.value).required(command == Command::Inspect);
    }
    let mut argument = argument.long(spec.name).short(spec.short).help_heading(spec.heading);
    if spec.name == "model" {
        argument =
            argument.help(format!("{} [models: {}]", spec.help, ModelSpec::NAMES.join(", ")));
    }
    match spec.arity {
        Arity::Flag => argument.action(ArgAction::SetTrue),
        Arity::One => argument.value_name(spec.value).allow_negative_numbers(true),
        Arity::List => {
            argument.value_name(spec.value).action(ArgAction::Append).value_delimiter(',')
        }
        Arity::Repeated | Arity::Pairs => {
            argument.value_name(spec.value).action(ArgAction::Append).allow_negative_numbers(true)
        }
    }
}
