//! The description of a command or an option, from which help, completions and docs are made.

/// What the program can be asked to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    /// Forecast a stream.
    Run,
    /// Learn from everything, and give only the future.
    Forecast,
    /// Score models on history.
    Backtest,
    /// Copy a file's observations.
    Replay,
    /// Make a synthetic fleet.
    Generate,
    /// Describe a checkpoint.
    Inspect,
}

impl Command {
    /// Every command, with its name and its line of help.
    pub const ALL: [(Command, &str, &str); 6] = [
        (
            Command::Forecast,
            "forecast",
            "Learn from a whole input or a state folder, and give only the future",
        ),
        (Command::Run, "run", "Forecast a stream"),
        (Command::Backtest, "backtest", "Score models on history, beside the baselines"),
        (Command::Replay, "replay", "Copy a file's observations to a topic, keyed"),
        (Command::Generate, "generate", "Write a synthetic fleet of sensors"),
        (Command::Inspect, "inspect", "Show what a checkpoint holds"),
    ];
}

/// How many values an option takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Arity {
    /// None.
    Switch,
    /// One.
    #[default]
    One,
    /// Any number, with commas between or by repeating the option.
    List,
    /// Any number, by repeating the option.
    Repeated,
    /// Any number of `NAME=VALUE`, which a pipeline file gives as a table.
    Pairs,
}

/// One option.
#[derive(Clone, Debug, Default)]
pub struct OptionSpec {
    /// Its long flag, and its key in a pipeline file. No command has two options of one name.
    pub name: String,
    /// Its short flag.
    pub short: Option<char>,
    /// Whether the command line gives it without a flag.
    pub positional: bool,
    /// How many values it takes.
    pub arity: Arity,
    /// What the help calls a value.
    pub value_name: &'static str,
    /// The values that the help lists, and that a shell completes.
    pub choices: Vec<&'static str>,
    /// Its default value, or a description of what happens without it.
    pub default: Option<&'static str>,
    /// Its heading in the help.
    pub heading: &'static str,
    /// The commands that take it.
    pub commands: &'static [Command],
    /// What it means.
    pub help: &'static str,
    /// Whether a pipeline file may give its one value as an array of the parts between commas.
    pub(super) takes_array: bool,
    /// The name of an option that must be given with it, and the error if that is missing.
    pub(super) needs: Option<(&'static str, &'static str)>,
}
