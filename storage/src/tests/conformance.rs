//! openraft's own suite for a log and a state machine.

use openraft::StorageError;
use openraft::testing::log::{StoreBuilder, Suite};

use super::fixture::{Disk, Journal};
use crate::types::Types;
use crate::{LogStore, StateMachine};

struct OnDisk;

impl StoreBuilder<Types, LogStore, StateMachine<Journal>, Disk> for OnDisk {
    async fn build(&self) -> Result<(Disk, LogStore, StateMachine<Journal>), StorageError<Types>> {
        let disk = Disk::new();
        let (storage, machine) = disk.open();
        Ok((disk, storage.log, machine))
    }
}

#[tokio::test]
async fn openrafts_storage_suite_passes() {
    Suite::test_all(OnDisk).await.unwrap();
}
