//! Turns the list of settings into a struct, and into a table that the sources of settings work from.

use clap::{Arg, ArgAction, value_parser};

use super::value::Shape;

pub struct Declaration {
    pub field: &'static str,
    pub heading: &'static str,
    pub help: &'static str,
    pub default: Option<&'static str>,
    pub placeholder: &'static str,
    pub shape: Shape,
}

impl Declaration {
    /// The name as a flag has it, without the leading dashes.
    pub fn name(&self) -> String {
        self.field.replace('_', "-")
    }

    /// Clap only collects the text. Defaults and checks come later, so that all sources share them.
    pub fn flag(&self) -> Arg {
        let default = self.default.map(|default| format!(" [default: {default}]")).unwrap_or_default();
        let flag = Arg::new(self.field)
            .long(self.name())
            .value_name(self.placeholder)
            .value_parser(value_parser!(String))
            .allow_negative_numbers(true)
            .help_heading(self.heading)
            .help(format!("{}{default}", self.help.trim()));
        match self.shape {
            Shape::Single | Shape::Object => flag,
            Shape::List => flag.action(ArgAction::Append),
            Shape::Switch => flag.num_args(0..=1).require_equals(true).default_missing_value("true"),
        }
    }
}

macro_rules! settings {
    ($($heading:literal { $($(#[doc = $help:literal])+ $field:ident: $type:ty $(= $default:literal)?,)+ })+) => {
        struct Settings {
            $($($field: $type,)+)+
        }

        const DECLARATIONS: &[declare::Declaration] = &[$($(declare::Declaration {
            field: stringify!($field),
            heading: $heading,
            help: concat!($($help),+),
            default: declare::settings!(@default $($default)?),
            placeholder: <$type as value::Value>::PLACEHOLDER,
            shape: <$type as value::Value>::SHAPE,
        },)+)+];

        impl Settings {
            fn parse(sources: &sources::Sources) -> Result<Self, Error> {
                Ok(Self { $($($field: sources.get(stringify!($field))?,)+)+ })
            }
        }
    };
    (@default) => { None };
    (@default $default:literal) => { Some($default) };
}

pub(super) use settings;

#[cfg(test)]
mod tests {
    use crate::node::settings::DECLARATIONS;

    #[test]
    fn the_manual_has_every_setting_with_its_default() {
        let manual = include_str!("../../../docs/reference/configuration.md");
        for setting in DECLARATIONS {
            let default = setting.default.map(|default| format!(" `{default}` |")).unwrap_or_default();
            let row = format!("| `{}` |{default}", setting.name());
            assert!(manual.contains(&row), "docs/reference/configuration.md has no row that starts with {row}");
        }
    }
}
