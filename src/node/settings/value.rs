//! The syntax of each type of setting.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;
use quorate_api::Dialect;
use quorate_raft::{Peer, Timing};
use quorate_service::Secret;
use tracing::level_filters::LevelFilter;
use url::Url;

use crate::node::logging;

/// Keeps every sum of a time and a setting far from overflow.
const MAX_DURATION: Duration = Duration::from_secs(10 * 366 * 86_400);

pub trait Value: Sized {
    /// What stands for the value in the help.
    const PLACEHOLDER: &'static str;
    const SHAPE: Shape = Shape::Single;

    /// The error says what is wrong with `text`. The caller adds which setting it is.
    fn parse(text: &str) -> Result<Self, String>;

    /// The value of a setting that is not given and has no default. `None` makes it required.
    fn absent() -> Option<Self> {
        None
    }
}

/// What a flag or a TOML key may be, besides one string.
#[derive(Clone, Copy)]
pub enum Shape {
    Single,
    /// A flag with no value, or a boolean.
    Switch,
    /// A repeated flag, or an array.
    List,
    /// A table.
    Object,
}

pub struct Name(pub String);

/// An address to dial. Its host may be a name, which is not resolved here.
pub struct HostPort(pub String);

#[derive(Default, PartialEq)]
pub struct Bytes(pub usize);

pub struct Positive<T>(pub T);

/// From 0 to 1.
pub struct Ratio(pub f64);

/// An HTTP address to which paths are added.
pub struct BaseUrl(pub Url);

pub type JsonObject = serde_json::Map<String, serde_json::Value>;

pub enum Consistency {
    Lease,
    Quorum,
}

impl<T: Value> Value for Option<T> {
    const PLACEHOLDER: &'static str = T::PLACEHOLDER;
    const SHAPE: Shape = T::SHAPE;

    fn parse(text: &str) -> Result<Self, String> {
        T::parse(text).map(Some)
    }

    fn absent() -> Option<Self> {
        Some(None)
    }
}

impl<T: Value> Value for Vec<T> {
    const PLACEHOLDER: &'static str = T::PLACEHOLDER;
    const SHAPE: Shape = Shape::List;

    fn parse(text: &str) -> Result<Self, String> {
        text.split(',').map(str::trim).filter(|item| !item.is_empty()).map(T::parse).collect()
    }

    fn absent() -> Option<Self> {
        Some(Vec::new())
    }
}

impl<T: Value + Default + PartialEq> Value for Positive<T> {
    const PLACEHOLDER: &'static str = T::PLACEHOLDER;

    fn parse(text: &str) -> Result<Self, String> {
        let value = T::parse(text)?;
        if value == T::default() { Err("must be more than zero".into()) } else { Ok(Self(value)) }
    }
}

impl Value for bool {
    const PLACEHOLDER: &'static str = "true|false";
    const SHAPE: Shape = Shape::Switch;

    fn parse(text: &str) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            _ => Err(not(text, "true or false")),
        }
    }

    fn absent() -> Option<Self> {
        Some(false)
    }
}

impl Value for String {
    const PLACEHOLDER: &'static str = "TEXT";

    fn parse(text: &str) -> Result<Self, String> {
        if text.is_empty() { Err("must not be empty".into()) } else { Ok(text.to_owned()) }
    }
}

impl Value for PathBuf {
    const PLACEHOLDER: &'static str = "PATH";

    fn parse(text: &str) -> Result<Self, String> {
        <String as Value>::parse(text).map(Self::from)
    }
}

impl Value for Secret {
    const PLACEHOLDER: &'static str = "TEXT";

    fn parse(text: &str) -> Result<Self, String> {
        <String as Value>::parse(text).map(Self::new)
    }
}

impl Value for BaseUrl {
    const PLACEHOLDER: &'static str = "URL";

    fn parse(text: &str) -> Result<Self, String> {
        let bare = |url: &Url| url.query().or(url.fragment()).or(url.password()).is_none() && url.username().is_empty();
        let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https") && bare(url));
        // It is not quoted, in case it has a password.
        url.map(Self).ok_or_else(|| "must be an http or https URL with no user, query or fragment".into())
    }
}

impl Value for Ratio {
    const PLACEHOLDER: &'static str = "RATIO";

    fn parse(text: &str) -> Result<Self, String> {
        let ratio = text.parse().ok().filter(|ratio| (0.0..=1.0).contains(ratio));
        ratio.map(Self).ok_or_else(|| not(text, "a number from 0 to 1"))
    }
}

impl Value for Name {
    const PLACEHOLDER: &'static str = "NAME";

    fn parse(text: &str) -> Result<Self, String> {
        quorate_raft::is_name(text)
            .then(|| Self(text.to_owned()))
            .ok_or_else(|| not(text, "a name of 1 to 63 letters, digits or . _ -"))
    }
}

impl Value for Duration {
    const PLACEHOLDER: &'static str = "DURATION";

    fn parse(text: &str) -> Result<Self, String> {
        let duration = text.parse().map(Self::from_secs).or_else(|_| humantime::parse_duration(text));
        let duration = duration.map_err(|_| not(text, "a number of seconds or a duration such as 15m or 7d"))?;
        if duration <= MAX_DURATION { Ok(duration) } else { Err("must be at most ten years".into()) }
    }
}

impl Value for Bytes {
    const PLACEHOLDER: &'static str = "SIZE";

    fn parse(text: &str) -> Result<Self, String> {
        let digits = text.trim_end_matches(|c: char| c.is_ascii_alphabetic());
        let unit = match text[digits.len()..].to_ascii_lowercase().as_str() {
            "" | "b" => Some(1),
            "kb" => Some(1_000),
            "mb" => Some(1_000_000),
            "gb" => Some(1_000_000_000),
            "kib" => Some(1 << 10),
            "mib" => Some(1 << 20),
            "gib" => Some(1 << 30),
            _ => None,
        };
        let bytes = unit.and_then(|unit| digits.trim_end().parse::<usize>().ok()?.checked_mul(unit));
        bytes.map(Self).ok_or_else(|| not(text, "a number of bytes or a size such as 8KiB or 64MiB"))
    }
}

impl Value for SocketAddr {
    const PLACEHOLDER: &'static str = "IP:PORT";

    fn parse(text: &str) -> Result<Self, String> {
        text.parse().map_err(|_| not(text, "an IP address and a port, such as 127.0.0.1:7400 or [::]:7400"))
    }
}

impl Value for HostPort {
    const PLACEHOLDER: &'static str = "HOST:PORT";

    fn parse(text: &str) -> Result<Self, String> {
        let named = |(host, port): (&str, &str)| {
            (1..=253).contains(&host.len()) && host.bytes().all(is_name_byte) && port.parse().is_ok_and(|n: u16| n > 0)
        };
        match text.parse::<SocketAddr>() {
            Ok(address) if address.ip().to_canonical().is_unspecified() || address.port() == 0 => {
                Err(not(text, "an address that another node can dial"))
            }
            Ok(address) => Ok(Self(address.to_string())),
            Err(_) if text.split_once(':').is_some_and(named) => Ok(Self(text.to_owned())),
            Err(_) => Err(not(text, "HOST:PORT")),
        }
    }
}

impl Value for Peer {
    const PLACEHOLDER: &'static str = "NAME=HOST:PORT,...";

    fn parse(text: &str) -> Result<Self, String> {
        let (name, address) = text.split_once('=').ok_or_else(|| not(text, "NAME=HOST:PORT"))?;
        Ok(Self { name: Name::parse(name.trim())?.0, address: HostPort::parse(address.trim())?.0 })
    }
}

impl Value for IpNet {
    const PLACEHOLDER: &'static str = "CIDR,...";

    fn parse(text: &str) -> Result<Self, String> {
        let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(Self::from));
        network.map_err(|_| not(text, "an IP address or a network such as 10.0.0.0/8"))
    }
}

impl Value for JsonObject {
    const PLACEHOLDER: &'static str = "JSON";
    const SHAPE: Shape = Shape::Object;

    fn parse(text: &str) -> Result<Self, String> {
        serde_json::from_str(text).map_err(|error| format!("must be a JSON object: {error}"))
    }
}

macro_rules! whole_numbers {
    ($($type:ty),+) => {$(
        impl Value for $type {
            const PLACEHOLDER: &'static str = "NUMBER";

            fn parse(text: &str) -> Result<Self, String> {
                // The bound leaves room for any sum that the number takes part in.
                let number = text.parse::<u32>().ok().and_then(|number| Self::try_from(u64::from(number)).ok());
                number.ok_or_else(|| not(text, "a whole number from 0 to 4294967295"))
            }
        }
    )+};
}

whole_numbers!(u32, u64, usize);

macro_rules! choices {
    ($($type:ty { $first:literal => $first_value:expr $(, $word:literal => $value:expr)* })+) => {$(
        impl Value for $type {
            const PLACEHOLDER: &'static str = concat!($first $(, "|", $word)*);

            fn parse(text: &str) -> Result<Self, String> {
                match text.to_ascii_lowercase().as_str() {
                    $first => Ok($first_value),
                    $($word => Ok($value),)*
                    _ => Err(not(text, concat!($first $(, " or ", $word)*))),
                }
            }
        }
    )+};
}

choices! {
    Timing { "lan" => Self::Lan, "wan" => Self::Wan }
    Consistency { "lease" => Self::Lease, "quorum" => Self::Quorum }
    Dialect { "hivematrix" => Self::HiveMatrix, "tenjin" => Self::Tenjin, "hexiam" => Self::HexIam, "matih" => Self::Matih }
    logging::Format { "human" => Self::Human, "json" => Self::Json }
    LevelFilter { "error" => Self::ERROR, "warn" => Self::WARN, "info" => Self::INFO, "debug" => Self::DEBUG }
}

fn not(text: &str, expected: &str) -> String {
    format!("{text:?} is not {expected}")
}

fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"._-".contains(&byte)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_and_sizes_take_a_bare_number_or_a_unit() {
        let seconds = ["90", "15m", "1h 30m", "-1", "", "99y"].map(|text| Some(Duration::parse(text).ok()?.as_secs()));
        assert_eq!(seconds, [Some(90), Some(900), Some(5400), None, None, None]);
        let sizes = ["512", "8KiB", "2 MB", "1.5MiB", "99999999999GiB"].map(|text| Some(Bytes::parse(text).ok()?.0));
        assert_eq!(sizes, [Some(512), Some(8192), Some(2_000_000), None, None]);
    }

    /// Parsers disagree about these: a month, a year and a capital M most of all.
    #[test]
    fn every_released_spelling_of_a_duration_keeps_its_meaning() {
        let units: [(&[&str], Duration); 10] = [
            (&["ns", "nsec", "nanos"], Duration::from_nanos(1)),
            (&["us", "µs", "usec"], Duration::from_micros(1)),
            (&["ms", "msec", "millis"], Duration::from_millis(1)),
            (&["", "s", "sec", "secs", "second", "seconds"], Duration::from_secs(1)),
            (&["m", "min", "mins", "minute", "minutes"], Duration::from_secs(60)),
            (&["h", "hr", "hrs", "hour", "hours"], Duration::from_secs(3600)),
            (&["d", "day", "days", " days"], Duration::from_secs(86_400)),
            (&["w", "wk", "wks", "week", "weeks"], Duration::from_secs(604_800)),
            (&["M", "month", "months"], Duration::from_secs(2_630_016)),
            (&["y", "yr", "yrs", "year", "years"], Duration::from_secs(31_557_600)),
        ];
        for (spellings, unit) in units {
            for spelling in spellings {
                assert_eq!(Duration::parse(&format!("2{spelling}")), Ok(2 * unit), "{spelling}");
            }
        }
        for text in ["+5400", "1h30m", "30m 1h", "45m 45m", "1.5h"] {
            assert_eq!(Duration::parse(text), Ok(Duration::from_secs(5400)), "{text}");
        }
    }

    #[test]
    fn every_released_spelling_of_a_size_keeps_its_meaning() {
        let decimal = [("", 1), ("B", 1), ("kB", 1_000), ("MB", 1_000_000), ("GB", 1_000_000_000)];
        for (unit, bytes) in decimal.into_iter().chain([("KiB", 1 << 10), ("MiB", 1 << 20), ("GiB", 1 << 30)]) {
            for text in [format!("2{unit}"), format!("+2 {}", unit.to_lowercase()), format!("2{}", unit.to_uppercase())]
            {
                assert_eq!(Bytes::parse(&text).map(|size| size.0), Ok(2 * bytes), "{text}");
            }
        }
    }

    #[test]
    fn an_address_must_be_one_that_can_be_dialled() {
        for text in ["n1.quorate.test:7500", "127.0.0.1:1", "[::1]:7500"] {
            assert_eq!(HostPort::parse(text).unwrap().0, text);
        }
        for text in ["0.0.0.0:7500", "[::]:7500", "n1", "n1:0", "n1:65536", ":7500", "::1:7500", "http://n1:7500"] {
            assert!(HostPort::parse(text).is_err(), "{text}");
        }
    }
}
