//! Restore and recovery: making a new cluster of one member from a backup, or from a survivor's data folder.
//!
//! The folder is condemned while it is being rewritten, so a crash leaves one that no node runs on, and that the same
//! command can be run on again.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use openraft::LogIdOptionExt;
use openraft::impls::leader_id_adv::LeaderId;
use quorate_proto::storage::Identity;

use crate::applied_state::AppliedState;
use crate::backup::{self, Seal};
use crate::error::At;
use crate::folder::{IDENTITY, holds_other_files, random};
use crate::outcomes::Outcomes;
use crate::types::{LogId, Member, Membership, RaftId, StoredMembership};
use crate::{Alarm, Applied, Error, Folder, Importer, LogStore, Machine, Owner, Position, Snapshots, Undecodable};

const RESTORE_UNFINISHED: &str = "a restore into it did not finish; run `quorate restore` again";
const RECOVERY_UNFINISHED: &str = "its recovery did not finish; run `quorate recover` again";
const REPLAY_BYTES: u64 = 4 << 20;

/// The state that a restore or a recovery has read, and the locked folder that it goes to. Every method blocks.
pub struct RestoredState<M> {
    folder: Arc<Folder>,
    snapshots: Snapshots,
    replica: AppliedState<M>,
    /// What the folder says of itself until the work is done.
    unfinished: Identity,
}

impl<M: Machine> RestoredState<M> {
    /// The folder is not touched unless the backup is good.
    pub fn from_backup(path: &Path, owner: &Owner, input: impl Read, seal: &Seal) -> Result<Self, Error> {
        if holds_other_files(path) {
            return Err(Error::NotEmpty(path.to_owned()));
        }
        let (mut importer, undecodable) = (M::Importer::default(), || undecodable("a record in the backup"));
        let header = backup::read(input, Some(seal), |record| importer.add(record).map_err(undecodable()))?;
        let mut replica =
            AppliedState { machine: importer.finish().map_err(undecodable())?, ..AppliedState::default() };
        // Records name the indexes that changed them, so the new log goes on from the old one's.
        (replica.applied, replica.time_ms) = (Some(log_id(0, 0, header.index)), header.time_ms);

        let folder = Arc::new(Folder::open(path, owner)?);
        if folder.cluster_id().is_some() && folder.identity.condemned != RESTORE_UNFINISHED {
            return Err(Error::NotEmpty(path.to_owned()));
        }
        let unfinished =
            Identity { cluster_id: header.cluster_id, condemned: RESTORE_UNFINISHED.into(), ..folder.identity.clone() };
        Ok(Self { snapshots: Snapshots::unread(folder.clone()), folder, replica, unfinished })
    }

    /// Takes every entry in the log, committed or not: the lost majority may have acknowledged any of them.
    pub fn from_survivor(path: &Path, owner: &Owner) -> Result<Self, Error> {
        if !path.join(IDENTITY).exists() {
            return Err(Error::Empty(path.to_owned()));
        }
        // While the secret is being changed, a try with the wrong one of the two must not make it forget the other.
        let folder = Arc::new(Folder::open_unchanged(path, owner)?.0);
        if !["", RECOVERY_UNFINISHED].contains(&&*folder.identity.condemned) {
            return Err(Error::Condemned { path: path.to_owned(), why: folder.identity.condemned.clone() });
        }
        let (snapshots, mut replica) = Snapshots::open::<M>(folder.clone())?;
        if folder.cluster_id().is_some() && !folder.identity.log_is_void {
            let log = LogStore::open(&folder, Alarm::default())?;
            let replayed = log.check_follows(path, replica.applied).and_then(|()| replay(&log, &mut replica, path));
            log.close();
            replayed?;
        }
        if replica.applied.is_none() {
            return Err(Error::Empty(path.to_owned()));
        }
        let (condemned, replaces_cluster_id) = (RECOVERY_UNFINISHED.into(), folder.identity.cluster_id.clone());
        let unfinished = Identity { condemned, replaces_cluster_id, ..folder.identity.clone() };
        Ok(Self { folder, snapshots, replica, unfinished })
    }

    pub fn machine(&self) -> &M {
        &self.replica.machine
    }

    /// The log time of the last write.
    pub fn time_ms(&self) -> u64 {
        self.replica.time_ms
    }

    /// Applies `command` and makes the folder that of a new cluster's only member. Returns the cluster's id, what the
    /// command did, and the state that it left.
    pub fn start_cluster(self, member: Member, command: &[u8], now_ms: u64) -> Result<(String, Applied, M), Error> {
        let Self { folder, snapshots, mut replica, unfinished } = self;
        let raft_id = RaftId::from_be_bytes(random(folder.path())?);
        let last = log_id(replica.applied.map_or(0, |id| id.leader_id.term) + 1, raft_id, replica.applied.next_index());
        let at = Position { index: last.index, time_ms: replica.time_ms.max(now_ms) };
        let applied = replica.machine.apply(command, at).map_err(undecodable("the first command"))?;
        let membership = Membership::new(vec![[raft_id].into()], BTreeMap::from([(raft_id, member)]));
        replica.membership =
            StoredMembership::new(Some(last), membership.map_err(std::io::Error::other).at(folder.path())?);
        (replica.applied, replica.time_ms, replica.outcomes) = (Some(last), at.time_ms, Outcomes::default());

        folder.write(IDENTITY, &unfinished)?;
        snapshots.build(replica.clone())?;
        folder.write(IDENTITY, &Identity { log_is_void: true, ..unfinished.clone() })?;
        LogStore::start_over(&folder, last)?;
        let cluster_id = hex::encode(random::<16>(folder.path())?);
        let Identity { name, secret_check, replaces_cluster_id, .. } = unfinished;
        let identity = Identity { name, raft_id, cluster_id, secret_check, replaces_cluster_id, ..Identity::default() };
        folder.write(IDENTITY, &identity)?;
        Ok((identity.cluster_id, applied, replica.machine))
    }
}

fn replay<M: Machine>(log: &LogStore, replica: &mut AppliedState<M>, path: &Path) -> Result<(), Error> {
    loop {
        let entries = log.entries(replica.applied.next_index(), u64::MAX, REPLAY_BYTES).at(path)?;
        // An older term after the snapshot is what an interrupted install leaves, and was never committed.
        if entries.first().is_none_or(|first| Some(first.log_id) < replica.applied) {
            return Ok(());
        }
        entries.iter().try_for_each(|entry| replica.apply(entry).map(drop)).map_err(undecodable("a log entry"))?;
    }
}

fn log_id(term: u64, node_id: RaftId, index: u64) -> LogId {
    LogId::new(LeaderId { term, node_id }, index)
}

fn undecodable(what: &str) -> impl Fn(Undecodable) -> Error {
    move |cause| Error::Undecodable { what: what.to_owned(), detail: cause.0 }
}
