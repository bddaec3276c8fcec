//! The settings for backups, and those of them that a command takes to reach the store with no node running.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use quorate_service::infra::{BackupPlace, BackupStore, BucketOptions, CREDENTIAL_VARIABLES};
use quorate_service::settings::BackupSettings;

use super::plan::resolve;
use super::sources::Sources;
use super::value::{BaseUrl, Positive, Value};
use super::{Error, Flags, Settings};
use crate::node::tls;

/// From midnight, in UTC.
pub struct TimeOfDay(Duration);

/// How a command reaches the store. Each flag is also read from the variable that a node reads.
#[derive(clap::Args)]
#[command(next_help_heading = "Store")]
pub struct StoreFlags {
    /// The S3-compatible server [default: QUORATE_BACKUP_S3_ENDPOINT, else Amazon's]
    #[arg(long, value_name = "URL")]
    backup_s3_endpoint: Option<String>,
    /// The bucket's region [default: QUORATE_BACKUP_S3_REGION, else AWS_REGION, else us-east-1]
    #[arg(long, value_name = "TEXT")]
    backup_s3_region: Option<String>,
    /// Ask the machine's metadata service for credentials, if no variable has any
    #[arg(long)]
    backup_s3_instance_role: bool,
    /// Authorities to trust for the server, beside the system's [default: QUORATE_BACKUP_CA_FILE]
    #[arg(long, value_name = "PATH")]
    backup_ca_file: Option<String>,
    /// How long one call to the store may take [default: QUORATE_BACKUP_TIMEOUT, else 60s]
    #[arg(long, value_name = "DURATION")]
    backup_timeout: Option<String>,
}

impl StoreFlags {
    pub fn open(&self, place: BackupPlace) -> Result<BackupStore, Error> {
        let flags = Flags::of([
            ("backup_s3_endpoint", self.backup_s3_endpoint.clone()),
            ("backup_s3_region", self.backup_s3_region.clone()),
            ("backup_s3_instance_role", self.backup_s3_instance_role.then(|| "true".to_owned())),
            ("backup_ca_file", self.backup_ca_file.clone()),
            ("backup_timeout", self.backup_timeout.clone()),
        ]);
        let is_for_store = |(name, _): &(OsString, OsString)| {
            name.to_str()
                .is_some_and(|name| name.starts_with("QUORATE_BACKUP_") || CREDENTIAL_VARIABLES.contains(&name))
        };
        let sources = Sources::gather(flags, std::env::vars_os().filter(is_for_store))?;
        open(place, &sources, sources.get::<Positive<Duration>>("backup_timeout")?.0)
    }
}

impl Settings {
    pub(super) fn backups(&self, sources: &Sources) -> Result<Option<BackupSettings>, Error> {
        let conflict = |problem: &str| Err(Error::Conflict(problem.to_owned()));
        let is_for_bucket = self.backup_s3_endpoint.is_some()
            || self.backup_s3_region.is_some()
            || self.backup_s3_instance_role
            || self.backup_ca_file.is_some();
        let place = match &self.backup_to {
            None | Some(BackupPlace::Folder(_)) if is_for_bucket => {
                return conflict("--backup-ca-file and the --backup-s3 settings need --backup-to s3://BUCKET");
            }
            None if ["backup_interval", "backup_at", "backup_keep"].iter().any(|field| sources.is_set(field)) => {
                return conflict("--backup-interval, --backup-at and --backup-keep need --backup-to");
            }
            None => return Ok(None),
            Some(BackupPlace::Folder(path)) if path.as_os_str() == "-" => {
                return conflict("--backup-to cannot be standard output; `quorate backup --output -` writes there");
            }
            Some(BackupPlace::Folder(path)) if resolve(path).starts_with(resolve(&self.data_dir)) => {
                return conflict("--backup-to is inside the data folder, and would be lost with it");
            }
            Some(place) => place.clone(),
        };
        if self.backup_interval < Duration::from_secs(1) {
            return conflict("--backup-interval must be at least 1s; for no backups, leave out --backup-to");
        }
        if self.backup_keep.0 > BackupSettings::MAX_KEEP {
            return conflict(&format!("--backup-keep must be at most {}", BackupSettings::MAX_KEEP));
        }
        let (interval, anchor, keep) = (self.backup_interval, self.backup_at.0, self.backup_keep.0);
        Ok(Some(BackupSettings { store: open(place, sources, self.backup_timeout.0)?, interval, anchor, keep }))
    }
}

fn open(place: BackupPlace, sources: &Sources, timeout: Duration) -> Result<BackupStore, Error> {
    let authorities = sources.get::<Option<PathBuf>>("backup_ca_file")?.as_deref().map(tls::read_pem).transpose()?;
    let variable = |name: &&str| Some(((*name).to_owned(), sources.other_variable(name)?.clone()));
    let options = BucketOptions {
        endpoint: sources.get::<Option<BaseUrl>>("backup_s3_endpoint")?.map(|url| url.0),
        region: sources.get("backup_s3_region")?,
        authorities: authorities.map(|pem| pem.to_string()),
        instance_role: sources.get("backup_s3_instance_role")?,
        variables: CREDENTIAL_VARIABLES.iter().filter_map(variable).collect(),
    };
    Ok(BackupStore::new(place, &options, timeout)?)
}

impl Value for BackupPlace {
    const PLACEHOLDER: &'static str = "PATH|s3://BUCKET/PREFIX";

    fn parse(text: &str) -> Result<Self, String> {
        Self::parse(text)
    }
}

impl Value for TimeOfDay {
    const PLACEHOLDER: &'static str = "HH:MM";

    fn parse(text: &str) -> Result<Self, String> {
        let below = |digits: &str, end: u64| digits.parse::<u64>().ok().filter(|number| *number < end);
        let minutes = text.split_once(':').and_then(|(hour, minute)| Some(below(hour, 24)? * 60 + below(minute, 60)?));
        let time = minutes.map(|minutes| Self(Duration::from_mins(minutes)));
        time.ok_or_else(|| format!("{text:?} is not a time of day in UTC, such as 02:30"))
    }
}
