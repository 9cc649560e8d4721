//! Reads the command line, and writes help and shell completions, from the definition of the options.

use std::collections::BTreeMap;

use clap::builder::PossibleValuesParser;
use clap::error::ErrorKind;
use clap::{Arg, ArgAction, ArgMatches, value_parser};
use clap_complete::Shell;
use foreflow_pipelines::{Arity, Command, Error, OptionSpec, Options};
use tracing::Level;

/// What the command line asks for.
pub enum Call {
    /// A command, with the values of each flag by its name.
    Command(Command, BTreeMap<String, Vec<String>>),
    Completions(Shell),
}

/// The call, and the least important level to log. Exits after help, or on a malformed call.
pub fn parse() -> (Result<Call, Error>, Level) {
    let matches = match program(false).try_get_matches() {
        // An error would repeat the stray argument, which may be a password.
        parsed if has_stray_word(&parsed) && has_split_property() => {
            let message = "-X takes one word; give PROP=VALUE with no space, or quote it";
            return (Err(Error::Usage(message.to_owned())), Level::INFO);
        }
        parsed => parsed.unwrap_or_else(|error| error.exit()),
    };
    let (name, given) = matches.subcommand().expect("clap requires a subcommand");
    let call = match Command::ALL.iter().find(|(_, known, _)| *known == name) {
        Some(&(command, ..)) => {
            let flags = specs(command).map(|spec| (spec.name.clone(), values(given, &spec)));
            Call::Command(command, flags.collect())
        }
        None => Call::Completions(*given.get_one("shell").expect("clap requires a shell")),
    };
    let level = match (given.get_flag("quiet"), given.get_flag("verbose")) {
        (true, _) => Level::WARN,
        (_, true) => Level::DEBUG,
        _ => Level::INFO,
    };
    (Ok(call), level)
}

/// The completion script for `shell`.
pub fn completions(shell: Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut program(true), "foreflow", &mut script);
    String::from_utf8_lossy(&script).into_owned()
}

/// Whether a word has been refused, or taken for a second input.
fn has_stray_word(parsed: &Result<ArgMatches, clap::Error>) -> bool {
    match parsed.as_ref().map(ArgMatches::subcommand) {
        Ok(Some((_, given))) => {
            given.try_get_raw("input").ok().flatten().is_some_and(|all| all.len() > 1)
        }
        Ok(None) => false,
        Err(error) => error.kind() == ErrorKind::UnknownArgument,
    }
}

/// Whether some `-X` is followed by a property's name without its value.
fn has_split_property() -> bool {
    let words = Vec::from_iter(std::env::args_os().map(|word| word.to_string_lossy().into_owned()));
    words.windows(2).any(|pair| {
        ["-X", "--kafka"].contains(&pair[0].as_str())
            && pair[1].split_once('=').is_none_or(|(_, value)| value.is_empty())
    })
}

fn specs(command: Command) -> impl Iterator<Item = OptionSpec> {
    Options::specs().into_iter().filter(move |spec| spec.commands.contains(&command))
}

fn values(given: &ArgMatches, spec: &OptionSpec) -> Vec<String> {
    match spec.arity {
        Arity::Switch => Vec::from_iter(given.get_flag(&spec.name).then(|| "true".to_owned())),
        _ => given.get_many(&spec.name).into_iter().flatten().cloned().collect(),
    }
}

/// clap learns the choices of values only `for_completion`, as it would refuse any others.
fn program(for_completion: bool) -> clap::Command {
    let switch = |name: &'static str, short: char, help: &'static str| {
        Arg::new(name).long(name).short(short).help(help).action(ArgAction::SetTrue).global(true)
    };
    let commands = Command::ALL.map(|(command, name, about)| {
        let arguments = specs(command).map(|spec| argument(command, spec, for_completion));
        clap::Command::new(name).about(about).args_override_self(true).args(arguments)
    });
    let shell = Arg::new("shell").value_name("SHELL").value_parser(value_parser!(Shell));
    let completions = clap::Command::new("completions").about("Print a shell's completion script");
    clap::Command::new("foreflow")
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .version(env!("CARGO_PKG_VERSION"))
        .arg(switch("quiet", 'q', "Log only warnings and errors"))
        .arg(
            switch("verbose", 'v', "Also log checkpoints, timings, and what librdkafka says")
                .conflicts_with("quiet"),
        )
        .subcommands(commands)
        .subcommand(completions.arg(shell.required(true)))
        .subcommand_required(true)
        .arg_required_else_help(true)
}

fn argument(command: Command, spec: OptionSpec, for_completion: bool) -> Arg {
    let (mut argument, mut help) = (Arg::new(&spec.name), spec.help.to_owned());
    if !spec.choices.is_empty() && for_completion {
        argument = argument.value_parser(PossibleValuesParser::new(&spec.choices));
    } else if !spec.choices.is_empty() {
        help += &format!(" [values: {}]", spec.choices.join(", "));
    }
    help.extend(spec.default.map(|default| format!(" [default: {default}]")));
    let argument = argument.help(help);
    if spec.positional {
        let action = if spec.arity == Arity::One { ArgAction::Set } else { ArgAction::Append };
        return argument
            .action(action)
            .value_name(spec.value_name)
            .required(command == Command::Inspect);
    }
    let flag = argument.long(spec.name).short(spec.short).help_heading(spec.heading);
    match spec.arity {
        Arity::Switch => flag.action(ArgAction::SetTrue),
        Arity::One => flag.value_name(spec.value_name).allow_negative_numbers(true),
        Arity::List => {
            flag.value_name(spec.value_name).action(ArgAction::Append).value_delimiter(',')
        }
        Arity::Repeated | Arity::Pairs => {
            flag.value_name(spec.value_name).action(ArgAction::Append).allow_negative_numbers(true)
        }
    }
}
