//! `quorate restore`.

use std::collections::BTreeSet;
use std::error::Error;
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::Path;

use quorate_service::infra::{BackupName, BackupPlace, BackupStore};
use tokio::runtime::Handle;

use super::{Outcome, new_cluster};
use crate::cli::progress::Progress;
use crate::cli::{console, prompt};
use crate::node::settings::StoreFlags;

const CLUSTERS_SHOWN: usize = 5;

type Input = Box<dyn Read + Send>;

/// Offline: make the first node of a new cluster from a backup, in an empty data folder
#[derive(clap::Args)]
pub struct Arguments {
    /// A file, s3://BUCKET/PREFIX/NAME.backup, or - for standard input; or a folder or s3://BUCKET/PREFIX, for its newest
    #[arg(long, value_name = "PLACE", value_parser = BackupPlace::parse)]
    backup: BackupPlace,
    /// Take the newest of this cluster, where the place has backups of several
    #[arg(long, value_name = "ID")]
    of_cluster: Option<String>,
    #[command(flatten)]
    flags: new_cluster::Flags,
    #[command(flatten)]
    store: StoreFlags,
}

/// A backup that has been found. One in a store is opened only after the question, which may take any time.
enum Found {
    Piped,
    File(File),
    Stored { store: BackupStore, name: String, older: Option<BackupName> },
}

impl Arguments {
    pub fn run(self) -> Outcome {
        tokio::task::block_in_place(|| self.restore(&Handle::current()))
    }

    fn restore(&self, runtime: &Handle) -> Outcome {
        let found = runtime.block_on(self.find())?;
        let offline = match self.flags.confirm("the backup", "Start a new cluster from this backup?") {
            Err(error) if matches!(found, Found::Piped) && error.is::<prompt::Error>() => {
                return Err("standard input has the backup, so it cannot confirm; pass --yes to go ahead".into());
            }
            confirmed => confirmed?,
        };
        let (backup, older): (Input, _) = match found {
            Found::Piped => (Box::new(io::stdin()), None),
            Found::File(file) => (Box::new(file), None),
            Found::Stored { store, name, older } => {
                let (backup, feed) = runtime.block_on(store.open(&name))?;
                runtime.spawn(feed);
                (Box::new(backup), older)
            }
        };
        let progress = Progress::start("restoring");
        let restored = offline.restore(progress.counting(backup));
        drop(progress);
        // Going further back loses more, which is the operator's to decide.
        if let Some(older) = older.filter(|_| restored.as_ref().is_err_and(|error| error.is_about_backup())) {
            let place = self.backup.to_string();
            console::complain("note", format_args!("the one before it is {}/{older}", place.trim_end_matches('/')));
        }
        self.flags.conclude(restored?)
    }

    async fn find(&self) -> Result<Found, Box<dyn Error>> {
        let found = match (&self.backup, self.backup.split_last()) {
            (BackupPlace::Folder(path), _) if path == Path::new("-") && io::stdin().is_terminal() => {
                return Err("standard input is a terminal; pipe a backup into it".into());
            }
            (BackupPlace::Folder(path), _) if path == Path::new("-") => Found::Piped,
            (BackupPlace::Folder(path), _) if !path.is_dir() => {
                Found::File(File::open(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?)
            }
            (BackupPlace::Bucket { .. }, Some((above, name))) if name.ends_with(".backup") => {
                Found::Stored { store: self.store.open(above)?, name: name.to_owned(), older: None }
            }
            (place, _) => return self.newest(self.store.open(place.clone())?).await,
        };
        if self.of_cluster.is_some() {
            return Err("--of-cluster chooses from a folder or a prefix, and --backup names one backup".into());
        }
        Ok(found)
    }

    /// A restored cluster or a rehearsal may write to the same place, so "newest" means nothing across clusters.
    async fn newest(&self, store: BackupStore) -> Result<Found, Box<dyn Error>> {
        let is_wanted = |name: &BackupName| self.of_cluster.as_ref().is_none_or(|id| name.cluster_id == *id);
        let whole = store.list().await?.into_iter().filter(|stored| stored.whole);
        let stored: Vec<_> = whole.filter(|stored| is_wanted(&stored.name)).collect();
        let mut clusters = BTreeSet::new();
        let newest: Vec<_> = stored.iter().filter(|stored| clusters.insert(&stored.name.cluster_id)).collect();
        let place = &self.backup;
        match newest[..] {
            [] if self.of_cluster.is_some() => Err(format!("{place} has no backup of that cluster").into()),
            [] => Err(format!("{place} has no backup").into()),
            [newest] => {
                console::complain("note", format_args!("the newest backup is {}", newest.name));
                let older = stored.get(1).map(|older| older.name.clone());
                Ok(Found::Stored { store, name: newest.name.to_string(), older })
            }
            _ => {
                for stored in newest.iter().take(CLUSTERS_SHOWN) {
                    let (name, id, bytes) = (&stored.name, &stored.name.cluster_id, stored.bytes);
                    console::complain("note", format_args!("the newest of {id} is {name}, of {bytes} bytes"));
                }
                let count = newest.len();
                Err(format!("{place} has backups of {count} clusters; name a backup, or pass --of-cluster ID").into())
            }
        }
    }
}
