//! Where a setting's text comes from: a flag, else the environment, else the file, else its default.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Arg, ArgMatches, Args, Command, FromArgMatches, value_parser};
use quorate_service::Secret;
use quorate_service::infra::CREDENTIAL_VARIABLES;

use super::declare::Declaration;
use super::origin::{Layer, Origin};
use super::value::Value;
use super::{DECLARATIONS, Error, file};

/// It has no flag, which other users could read, and no key in the file.
pub const BOOTSTRAP_PASSWORD: &str = "QUORATE_BOOTSTRAP_PASSWORD";
const CONFIG: &str = "QUORATE_CONFIG";
const PREFIX: &str = "QUORATE_";
/// The operator commands read these, and may share a shell with a node.
const OF_OTHER_COMMANDS: [&str; 4] = ["QUORATE_URL", "QUORATE_TOKEN", "QUORATE_PASSWORD", "QUORATE_CA_FILE"];
/// What most programs read. Of each pair the first counts, as it does for curl.
pub(super) const HTTPS_PROXY: [&str; 2] = ["https_proxy", "HTTPS_PROXY"];
pub(super) const NO_PROXY: [&str; 2] = ["no_proxy", "NO_PROXY"];

/// The settings given on the command line.
#[derive(Default)]
pub struct Flags {
    config: Option<PathBuf>,
    given: Layer,
}

/// The winning text of every setting that has one.
pub(super) struct Sources {
    given: Layer,
    defaults: Layer,
    pub bootstrap_password: Option<Secret>,
    /// The variables that other programs read too: those of a proxy, and a bucket's credentials.
    of_others: BTreeMap<String, Secret>,
}

/// The environment variable of the setting `name`.
pub fn variable(name: &str) -> String {
    format!("{PREFIX}{}", name.replace('-', "_").to_ascii_uppercase())
}

impl Sources {
    pub fn gather(flags: Flags, variables: impl IntoIterator<Item = (OsString, OsString)>) -> Result<Self, Error> {
        let environment = Environment::read(variables)?;
        let default =
            |setting: &Declaration| Some((setting.field, (setting.default?.to_owned(), Origin::Flag(setting.name()))));
        let (mut given, defaults) = (Layer::new(), DECLARATIONS.iter().filter_map(default).collect());
        if let Some(path) = flags.config.or(environment.config) {
            given.extend(file::read(&path)?);
        }
        given.extend(environment.given);
        given.extend(flags.given);
        Ok(Self {
            given,
            defaults,
            bootstrap_password: environment.bootstrap_password,
            of_others: environment.of_others,
        })
    }

    /// The name and value of [`HTTPS_PROXY`] or [`NO_PROXY`].
    pub fn proxy_variable(&self, names: [&'static str; 2]) -> Option<(&'static str, &Secret)> {
        names.into_iter().find_map(|name| Some((name, self.of_others.get(name)?)))
    }

    /// The value of one of [`CREDENTIAL_VARIABLES`].
    pub fn other_variable(&self, name: &str) -> Option<&Secret> {
        self.of_others.get(name)
    }

    pub fn is_set(&self, field: &str) -> bool {
        self.given.contains_key(field)
    }

    pub fn get<T: Value>(&self, field: &str) -> Result<T, Error> {
        match self.given.get(field).or(self.defaults.get(field)) {
            Some((text, origin)) => {
                T::parse(text.trim()).map_err(|problem| Error::Invalid { origin: origin.clone(), problem })
            }
            None => T::absent().ok_or_else(|| Error::Missing(field.replace('_', "-"))),
        }
    }
}

#[derive(Default)]
struct Environment {
    config: Option<PathBuf>,
    bootstrap_password: Option<Secret>,
    of_others: BTreeMap<String, Secret>,
    given: Layer,
}

impl Environment {
    fn read(variables: impl IntoIterator<Item = (OsString, OsString)>) -> Result<Self, Error> {
        let mut environment = Self::default();
        for (name, value) in variables {
            let name = name.to_string_lossy();
            let is_for_proxy = [HTTPS_PROXY, NO_PROXY].as_flattened().contains(&&*name);
            if (is_for_proxy || CREDENTIAL_VARIABLES.contains(&&*name)) && !value.is_empty() {
                environment.of_others.insert(name.to_string(), Secret::new(value.to_string_lossy().into_owned()));
            }
            let origin = || Origin::Variable(name.to_string());
            let setting = DECLARATIONS.iter().find(|setting| variable(setting.field) == name);
            if setting.is_none() && name != CONFIG && name != BOOTSTRAP_PASSWORD {
                if name.starts_with(PREFIX) && !belongs_elsewhere(&name) {
                    return Err(Error::Unknown(origin()));
                }
                continue;
            }
            let not_utf8 = |_| Error::Invalid { origin: origin(), problem: "must be UTF-8".into() };
            let text = value.into_string().map_err(not_utf8)?;
            match setting {
                // Templates and compose files write an empty variable for one that is not set.
                _ if text.is_empty() => {}
                Some(setting) => drop(environment.given.insert(setting.field, (text, origin()))),
                None if name == CONFIG => environment.config = Some(text.into()),
                None => environment.bootstrap_password = Some(Secret::new(text)),
            }
        }
        Ok(environment)
    }
}

fn belongs_elsewhere(name: &str) -> bool {
    // Kubernetes gives every pod such variables for each service whose name starts with "quorate".
    let service_link = name.ends_with("_PORT") || name.contains("_PORT_") || name.ends_with("_SERVICE_HOST");
    service_link || OF_OTHER_COMMANDS.contains(&name)
}

impl Flags {
    /// For a command that takes a few of the settings, by their fields.
    pub(super) fn of(given: impl IntoIterator<Item = (&'static str, Option<String>)>) -> Self {
        let flag = |(field, text): (&'static str, Option<String>)| {
            Some((field, (text?, Origin::Flag(field.replace('_', "-")))))
        };
        Self { config: None, given: given.into_iter().filter_map(flag).collect() }
    }
}

impl Args for Flags {
    fn augment_args(command: Command) -> Command {
        let config = Arg::new("config").long("config").value_name("FILE").value_parser(value_parser!(PathBuf));
        command.arg(config.help("A TOML file of settings")).args(DECLARATIONS.iter().map(Declaration::flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for Flags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut flags = Self::default();
        flags.update_from_arg_matches(matches).map(|()| flags)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.config = matches.get_one("config").cloned().or(self.config.take());
        for setting in DECLARATIONS {
            if let Some(values) = matches.get_many::<String>(setting.field) {
                let text = values.map(String::as_str).collect::<Vec<_>>().join(",");
                self.given.insert(setting.field, (text, Origin::Flag(setting.name())));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn variables_meant_for_others_are_let_be() {
        let read = |name: &str| Environment::read([(name.into(), "x".into())]).map(drop);
        for name in ["PORT", "PORT_7400_TCP_ADDR", "PEERS_SERVICE_HOST", "SERVICE_PORT_HTTP", "URL", "CA_FILE"] {
            read(&variable(name)).unwrap();
        }
        assert!(matches!(read("QUORATE_SERVICE_TTL"), Err(Error::Unknown(_))));
    }
}
