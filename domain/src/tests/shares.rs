//! Seeded random histories of an API and a client that tenants share, beside a model that only remembers who is served.

use std::collections::BTreeSet;

use proptest::prelude::*;

use super::properties::{assert_snapshot_matches_log, config};
use super::*;
use crate::ShareId;

const GUESTS: [&str; 3] = ["acme", "globex", "initech"];
const SHARES: [(ShareKind, &str); 2] = [(ShareKind::Name, "api"), (ShareKind::Client, "shop")];

#[derive(Debug, Clone)]
pub(super) enum Act {
    /// One of [`SHARES`], with these of the guests that exist, or with everyone.
    Share(usize, Option<Vec<&'static str>>),
    Open(&'static str),
    Suspend(&'static str, bool),
    Tenant(&'static str, bool),
    Sweep,
}

pub(super) struct History {
    pub world: World,
    tenants: BTreeSet<&'static str>,
    suspended: BTreeSet<&'static str>,
    /// For each share, `None` while it is everyone's.
    served: [Option<Vec<&'static str>>; 2],
    /// Each session with its tenant, what its tokens carry, and whether the tenant has been served ever since.
    sessions: Vec<(SessionId, &'static str, Vec<ShareId>, bool)>,
}

pub(super) fn acts() -> impl Strategy<Value = Vec<Act>> {
    let guest = || prop::sample::select(&GUESTS[..]);
    let whom = proptest::option::weighted(0.6, prop::sample::subsequence(&GUESTS[..], 0..=3));
    let act = prop_oneof![
        4 => (0..SHARES.len(), whom).prop_map(|(share, whom)| Act::Share(share, whom)),
        8 => guest().prop_map(Act::Open),
        2 => (guest(), proptest::bool::weighted(0.3)).prop_map(|(tenant, on)| Act::Suspend(tenant, on)),
        3 => (guest(), proptest::bool::weighted(0.7)).prop_map(|(tenant, made)| Act::Tenant(tenant, made)),
        1 => Just(Act::Sweep),
    ];
    proptest::collection::vec(act, 1..80)
}

impl World {
    fn share(&mut self, (kind, name): (ShareKind, &str), whom: Option<&[&str]>) -> Result<Outcome, Refusal> {
        let tenants = whom.unwrap_or_default().iter().map(|id| id.to_string()).collect();
        let sharing = Some(Sharing { everyone: whom.is_none(), tenants, seed: self.draw() });
        let command = match kind {
            ShareKind::Client => {
                let client = self.state.clients.get(name).map(|client| Client::clone(client));
                let replaces = client.as_ref().map_or(0, |client| client.fence);
                Kind::PutClient(PutClient { client, replaces, sharing, ..Default::default() })
            }
            _ => Kind::PutShare(PutShare { kind: kind.into(), name: name.into(), sharing, owner: String::new() }),
        };
        self.run(admin(), command)
    }

    /// What a node would propose for the shared client, if it saw both shares serve the tenant.
    fn opening_for(&mut self, tenant: &str) -> Option<(OpenSession, Vec<ShareId>)> {
        let id = |(kind, name)| self.state.share_id(self.state.shares.get(kind, name)?, tenant);
        let ids = SHARES.map(id).into_iter().collect::<Option<Vec<_>>>()?;
        let mut opening = OpenSession { max_sessions: 1000, ..self.opening("shop", "ada") };
        let details = opening.details.as_mut().unwrap();
        (details.tenant, details.shares) = (tenant.into(), ids.iter().map(|id| id.0.to_vec()).collect());
        Some((opening, ids))
    }
}

impl History {
    pub fn new() -> Self {
        let mut world = World::new();
        world.add_client("shop", |client| client.audiences = vec!["api".into()]).unwrap();
        GUESTS.iter().for_each(|id| drop(world.add_tenant(id).unwrap()));
        SHARES.iter().for_each(|share| drop(world.share(*share, None).unwrap()));
        Self { world, tenants: GUESTS.into(), suspended: BTreeSet::new(), served: [None, None], sessions: Vec::new() }
    }

    pub fn play(&mut self, act: &Act) {
        self.world.wait(SECOND);
        match *act {
            Act::Share(share, ref whom) => {
                let existing = |whom: &Vec<_>| whom.iter().copied().filter(|id| self.tenants.contains(id)).collect();
                self.served[share] = whom.as_ref().map(existing);
                self.world.share(SHARES[share], self.served[share].as_deref()).unwrap();
            }
            Act::Open(tenant) => {
                let opening = self.world.opening_for(tenant);
                let opened = opening.and_then(|(opening, ids)| Some((self.world.propose(opening).ok()?, ids)));
                assert_eq!(opened.is_some(), self.serves(tenant), "{act:?}");
                self.sessions.extend(opened.map(|(session, ids)| (session, tenant, ids, true)));
            }
            Act::Suspend(tenant, on) => {
                if self.world.suspend(tenant, on).is_ok() {
                    _ = if on { self.suspended.insert(tenant) } else { self.suspended.remove(tenant) };
                }
            }
            Act::Tenant(tenant, true) => {
                if self.world.add_tenant(tenant).is_ok() {
                    self.tenants.insert(tenant);
                }
            }
            Act::Tenant(tenant, false) => {
                _ = self.world.run(admin(), Kind::DeleteTenant(DeleteTenant { id: tenant.into() }));
                _ = (self.tenants.remove(tenant), self.suspended.remove(tenant));
                self.served.iter_mut().flatten().for_each(|whom| whom.retain(|id| *id != tenant));
            }
            Act::Sweep => drop(self.world.sweep(3)),
        }
        let served: Vec<_> = GUESTS.into_iter().filter(|tenant| self.serves(tenant)).collect();
        self.sessions.iter_mut().for_each(|(_, tenant, _, ever_since)| *ever_since &= served.contains(tenant));
    }

    fn serves(&self, tenant: &str) -> bool {
        let shared = self.served.iter().flatten().all(|whom| whom.contains(&tenant));
        shared && self.tenants.contains(tenant) && !self.suspended.contains(tenant)
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn a_guests_token_stands_exactly_while_its_tenant_has_been_served_without_a_break(acts in acts()) {
        let mut history = History::new();
        for act in &acts {
            history.play(act);
            let view = View::new(&history.world.state);
            for (session, tenant, ids, ever_since) in &history.sessions {
                prop_assert_eq!(view.shares_stand(ids, tenant), *ever_since, "{} after {:?}", tenant, act);
                prop_assert!(!ever_since || history.world.check(*session).is_ok(), "{tenant} after {act:?}");
                let borrower = GUESTS.iter().find(|other| *other != tenant && view.shares_stand(ids, other));
                prop_assert_eq!(borrower, None, "{}'s shares stand for another", tenant);
            }
        }
    }

    #[test]
    fn replaying_the_log_and_loading_a_snapshot_give_the_same_state(acts in acts(), cut: prop::sample::Index) {
        let mut history = History::new();
        acts.iter().for_each(|act| history.play(act));
        assert_snapshot_matches_log(&history.world, cut);
    }
}

#[test]
fn an_opening_does_not_outlive_the_end_of_the_share_that_it_raced() {
    for share in SHARES {
        let mut world = History::new().world;
        let (raced, _) = world.opening_for("acme").unwrap();

        world.share(share, Some(&["globex"])).unwrap();
        assert_eq!(world.fence, world.index());
        world.share(share, None).unwrap();

        assert_eq!(world.propose(raced), Err(Refusal::Stale));
    }
}

#[test]
fn a_sweep_ends_the_sessions_that_have_lost_a_share() {
    let mut world = History::new().world;
    let [ours, theirs] = ["acme", "globex"].map(|tenant| {
        let (opening, _) = world.opening_for(tenant).unwrap();
        world.propose(opening).unwrap()
    });

    world.share(SHARES[0], Some(&["globex"])).unwrap();
    world.sweep(100);

    assert_eq!((world.check(ours), world.check(theirs)), (Err(Dead::Revoked), Ok(())));
}

#[test]
fn a_state_that_has_had_a_share_stays_in_the_second_format() {
    let mut world = World::new();
    world.share(SHARES[0], None).unwrap();
    assert_eq!(world.formats(), (2, 2));

    world.run(admin(), Kind::PutShare(PutShare { name: "api".into(), ..Default::default() })).unwrap();
    world.open("web", "ada").unwrap();

    assert_eq!(world.formats(), (1, 2));
    assert_eq!(world.reloaded().format(), 2);
}
