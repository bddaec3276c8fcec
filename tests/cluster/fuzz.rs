//! Random damage to what Quorate's own parsers read: refresh tokens, cursors, snapshots and backups.
//!
//! Each test tries a few hundred seeded cases. With `FUZZ_SECONDS` it goes on for that long, from a new seed. A failure
//! prints the edits that caused it.

use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;
use quorate_raft::{Machine, Offline};
use quorate_service::state::Replica;
use serde_json::{Value, json};

use crate::storage::stored_formats::{ENCRYPTED, PEOPLE, fixture, issued, offline, secret_of, with_data_folder};

const CASES: usize = 300;
const BACKUP_MAGIC_BYTES: usize = 15;
/// Its last four are the checksum of the rest.
const ENCRYPTED_HEADER_BYTES: usize = 84;

#[tokio::test]
async fn a_damaged_refresh_token_is_refused_and_ends_nothing() {
    let (cluster, issued): (_, Value) = (with_data_folder(PEOPLE), issued(PEOPLE));
    let (node, genuine) = (cluster.node(0), issued["refresh_token"].as_str().unwrap());
    node.set_flag("--log-level", "warn");
    node.start().await;
    let refresh = |token: &str| node.post("/v1/auth/refresh").json(json!({ "refresh_token": token })).send();

    for case in cases("refresh tokens") {
        let token = case.damage_text("qrt_", genuine);
        if token != genuine {
            assert_eq!(refresh(&token).await.status, 401, "{case:?}");
        }
    }
    refresh(genuine).await.expect(200);
}

#[tokio::test]
async fn a_damaged_cursor_gives_a_page_or_a_400() {
    let (cluster, issued): (_, Value) = (with_data_folder(PEOPLE), issued(PEOPLE));
    let node = cluster.node(0);
    node.set_flag("--log-level", "warn");
    node.start().await;
    let get = |url: String| node.get(&url).bearer(issued["api_token"].as_str().unwrap()).send();
    let others = ["/v1/admin/keys", "/v1/admin/audit", "/v1/admin/api-tokens", "/v1/tenants/acme/audit"];
    let (mut lists, mut cursors) = (Vec::new(), Vec::new());
    for path in issued["lists"].as_object().unwrap().keys().map(String::as_str).chain(others) {
        let list = format!("{path}{}limit=1", if path.contains('?') { '&' } else { '?' });
        cursors.extend(get(list.clone()).await.expect(200)["next"].as_str().map(str::to_owned));
        lists.push(list);
    }
    assert!(cursors.len() >= 6, "{cursors:?}");

    for case in cases("cursors") {
        let (list, cursor) = (case.picks[0].get(&lists), case.damage_text("", case.picks[1].get::<String>(&cursors)));
        let escaped: String = cursor.bytes().map(|byte| format!("%{byte:02x}")).collect();
        let reply = get(format!("{list}&cursor={escaped}")).await;
        assert!([200, 400].contains(&reply.status), "{list} {case:?}: {}", reply.text);
    }
}

#[test]
fn a_damaged_snapshot_is_read_or_refused() {
    let cluster = with_data_folder(PEOPLE);
    let (secret, path) = (secret_of(&cluster), cluster.node(0).data_dir().join("snapshot"));
    let (node, genuine) = (offline(&cluster, &secret), fs::read(&path).unwrap());
    let (mut read, mut refused) = (0, 0);

    for case in cases("snapshots") {
        fs::write(&path, case.damage_frames(&genuine, 0)).unwrap();
        match case
            .survives(|| node.read_folder::<Replica>().map(|found| found.machine().clone().export(&mut |_| Ok(()))))
        {
            Ok(_) => read += 1,
            Err(_) => refused += 1,
        }
    }
    assert!(read > 0 && refused > 0, "{read} were read and {refused} refused");
}

#[test]
fn a_damaged_backup_is_refused() {
    let cluster = with_data_folder(PEOPLE);
    let (secret, genuine) = (secret_of(&cluster), fs::read(fixture(PEOPLE, "backup")).unwrap());
    let node = Offline { data_dir: &cluster.dir().join("restored"), ..offline(&cluster, &secret) };

    for case in cases("backups") {
        let damaged = case.damage_frames(&genuine, BACKUP_MAGIC_BYTES);
        assert!(damaged == genuine || case.survives(|| node.read_backup::<Replica>(&*damaged).is_err()), "{case:?}");
    }
    assert!(node.read_backup::<Replica>(&*genuine).is_ok());
}

#[test]
fn a_damaged_encrypted_backup_is_refused() {
    let cluster = with_data_folder(ENCRYPTED);
    let (secret, genuine) = (secret_of(&cluster), fs::read(fixture(ENCRYPTED, "backup")).unwrap());
    let node = Offline { data_dir: &cluster.dir().join("restored"), ..offline(&cluster, &secret) };

    for case in cases("encrypted backups") {
        let (header, chunks) = genuine.split_at(ENCRYPTED_HEADER_BYTES);
        let damaged = if case.deep && case.picks[0].index(2) == 0 {
            let header = case.damage(&header[..header.len() - 4]);
            [&header[..], &crc32fast::hash(&header).to_be_bytes(), chunks].concat()
        } else {
            case.damage(&genuine)
        };
        assert!(damaged == genuine || case.survives(|| node.read_backup::<Replica>(&*damaged).is_err()), "{case:?}");
    }
    assert!(node.read_backup::<Replica>(&*genuine).is_ok());
}

#[derive(Debug, Clone)]
enum Edit {
    Set(u8),
    Flip(u8),
    Overwrite(Vec<u8>),
    Insert(Vec<u8>),
    Remove(usize),
    Cut,
}

#[derive(Debug)]
struct Case {
    edits: Vec<(Index, Edit)>,
    /// Whether to edit what is inside the encoding or the checksum, and then put that right.
    deep: bool,
    picks: [Index; 2],
}

fn cases(what: &'static str) -> impl Iterator<Item = Case> {
    let bytes = || {
        let telling = [&[0xff; 9][..], &[0; 4], b"18446744073709551615", b"-1", b" ", b"/", "é".as_bytes()];
        prop_oneof![prop::collection::vec(any::<u8>(), 1..12), prop::sample::select(telling.map(Vec::from).to_vec())]
    };
    let edit = prop_oneof![
        6 => any::<u8>().prop_map(Edit::Set),
        6 => (0..8u8).prop_map(Edit::Flip),
        3 => bytes().prop_map(Edit::Overwrite),
        2 => bytes().prop_map(Edit::Insert),
        2 => (1..40usize).prop_map(Edit::Remove),
        1 => Just(Edit::Cut),
    ];
    let case = (prop::collection::vec((any::<Index>(), edit), 1..5), prop::bool::weighted(0.85), any::<[Index; 2]>());
    let limit = std::env::var("FUZZ_SECONDS").ok().map(|seconds| Duration::from_secs(seconds.parse().unwrap()));
    let mut runner = if limit.is_some() { TestRunner::default() } else { TestRunner::deterministic() };
    let began = Instant::now();
    (0..).map_while(move |tried| {
        if limit.map_or(tried == CASES, |limit| began.elapsed() > limit) {
            println!("{what}: {tried} cases");
            return None;
        }
        let (edits, deep, picks) = case.new_tree(&mut runner).unwrap().current();
        Some(Case { edits, deep, picks })
    })
}

impl Case {
    fn damage(&self, genuine: &[u8]) -> Vec<u8> {
        let mut bytes = genuine.to_vec();
        for (at, edit) in &self.edits {
            let at = at.index(bytes.len() + 1);
            let (removed, inserted) = match edit {
                Edit::Set(byte) => (1, vec![*byte]),
                Edit::Flip(bit) => (1, vec![bytes.get(at).unwrap_or(&0) ^ (1 << bit)]),
                Edit::Overwrite(new) => (new.len(), new.clone()),
                Edit::Insert(new) => (0, new.clone()),
                Edit::Remove(count) => (*count, Vec::new()),
                Edit::Cut => (bytes.len(), Vec::new()),
            };
            bytes.splice(at..bytes.len().min(at + removed), inserted);
        }
        bytes
    }

    /// For text that is `prefix` and then base64url.
    fn damage_text(&self, prefix: &str, genuine: &str) -> String {
        if !self.deep {
            return String::from_utf8_lossy(&self.damage(genuine.as_bytes())).into_owned();
        }
        let inside = URL_SAFE_NO_PAD.decode(&genuine[prefix.len()..]).unwrap();
        format!("{prefix}{}", URL_SAFE_NO_PAD.encode(self.damage(&inside)))
    }

    /// From `start`, a frame is a format byte and a length, their CRC, a message, and its CRC.
    fn damage_frames(&self, genuine: &[u8], start: usize) -> Vec<u8> {
        if !self.deep {
            return self.damage(genuine);
        }
        let sealed = |field: &[u8]| [field, &crc32fast::hash(field).to_be_bytes()].concat();
        let (mut frames, mut at) = (Vec::new(), start);
        while let Some(head) = genuine.get(at..at + 5).filter(|head| genuine[at..].starts_with(&sealed(head))) {
            let end = at + 9 + u32::from_be_bytes(head[1..].try_into().unwrap()) as usize + 4;
            frames.push(at..end);
            at = end;
        }
        // The records are in the longest.
        let longest = frames.iter().max_by_key(|frame| frame.len()).unwrap();
        let frame = if self.picks[0].index(4) == 0 { self.picks[1].get(&frames) } else { longest };
        let message = self.damage(&genuine[frame.start + 9..frame.end - 4]);
        let head = [&[genuine[frame.start]][..], &(message.len() as u32).to_be_bytes()].concat();
        [&genuine[..frame.start], &sealed(&head), &sealed(&message), &genuine[frame.end..]].concat()
    }

    fn survives<T>(&self, parse: impl FnOnce() -> T) -> T {
        catch_unwind(AssertUnwindSafe(parse)).unwrap_or_else(|_| panic!("it panicked on {self:?}"))
    }
}
