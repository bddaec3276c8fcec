//! The key ring's rules.

use super::*;

impl World {
    pub fn key(&mut self) -> Option<Key> {
        let (kid, sealed_private_key) = (format!("k{}", self.draw()), vec![1]);
        Some(Key { kid, algorithm: Algorithm::Es256.into(), sealed_private_key, ..Default::default() })
    }

    pub fn rotate(&mut self, caller: Option<Caller>, due_after_ms: u64) -> Result<KeyChange, Refusal> {
        let (next, cooldown_ms) = (self.key(), 60 * SECOND);
        let command = RotateKey { next, cooldown_ms, max_retired: 3, due_after_ms, ..Default::default() };
        match self.run(caller, Kind::RotateKey(command))? {
            Outcome::KeyChange(change) => Ok(change),
            other => panic!("{other:?}"),
        }
    }

    pub fn leak(&mut self, kid: &str) -> Result<Outcome, Refusal> {
        let command = ReplaceLeakedKey { kid: kid.into(), next: self.key() };
        self.run(admin(), Kind::ReplaceLeakedKey(command))
    }

    fn verifies(&self, kid: &str) -> bool {
        View::new(&self.state).verifying_key(kid).is_some()
    }
}

#[test]
fn a_token_signed_before_a_rotation_is_not_handed_out_after_it() {
    let mut world = World::new();
    let prepared = world.opening("web", "ada");
    let change = world.rotate(admin(), 0).unwrap();

    assert_eq!((change.previous_kid.as_str(), change.key.unwrap().kid.as_str()), ("k1", "k1-next"));
    assert_eq!(world.run(world.client("web"), Kind::OpenSession(prepared)), Err(Refusal::Stale));
}

#[test]
fn the_schedule_fires_once_however_many_leaders_ask() {
    let mut world = World::new();
    assert_eq!(world.rotate(None, 100 * SECOND), Err(Refusal::NotDue));
    world.wait(100 * SECOND);
    world.rotate(None, 100 * SECOND).unwrap();
    assert_eq!(world.rotate(None, 100 * SECOND), Err(Refusal::NotDue));
}

#[test]
fn a_retired_key_outlasts_the_longest_token_that_it_can_have_signed() {
    let mut world = World::new();
    world.add_client("slow", |client| client.access_token_ttl_s = Some(5000)).unwrap();
    world.delete_client("slow").unwrap();
    world.rotate(admin(), 0).unwrap();

    world.wait(5000 * SECOND);
    world.sweep(100);
    assert!(world.verifies("k1"));
    world.wait(60 * SECOND);
    world.sweep(100);
    assert!(!world.verifies("k1"));
}

#[test]
fn a_full_ring_refuses_a_rotation_but_not_a_leak() {
    let mut world = World::new();
    let active = (0..3).map(|_| world.rotate(admin(), 0).unwrap().key.unwrap().kid).collect::<Vec<_>>().remove(2);
    assert_eq!(world.rotate(admin(), 0), Err(Refusal::TooManyKeys));

    world.leak(&active).unwrap();
    assert!(!world.verifies(&active));
    world.open("web", "ada").unwrap();
}
