//! What is claimed of a scope: the invariant, and the situations that a search must reach for it to mean anything.

use stateright::{Model, Property};

use super::scope::{LONG_MS, Scope, ServiceScope};
use super::service::Service;
use super::world::{Member, Step, World};

pub const INVARIANT: &str = "whoever answers under a lease has every stable write";

type Reached = fn(&Scope, &World) -> bool;

impl Model for Scope {
    type State = World;
    type Action = Step;

    fn init_states(&self) -> Vec<World> {
        vec![World::new(self)]
    }

    fn actions(&self, world: &World, steps: &mut Vec<Step>) {
        world.offer(self, steps);
    }

    fn next_state(&self, world: &World, step: Step) -> Option<World> {
        world.clone().after(self, step)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        let mut claims = vec![Property::<Self>::always(INVARIANT, |_, world| {
            covered(world).all(|member| member.applied >= world.stable)
                && !service_lacks(world, world.stable)
                && !world.service.as_ref().is_some_and(|service| service.misled)
        })];
        let mut reach = |applies: bool, name, reached: Reached| {
            claims.extend(applies.then(|| Property::sometimes(name, reached)));
        };
        match &self.service {
            Some(service) => self.reach_with_service(service, &mut reach),
            None => self.reach_with_nodes(&mut reach),
        }
        claims
    }
}

impl Scope {
    fn reach_with_nodes(&self, reach: &mut impl FnMut(bool, &'static str, Reached)) {
        reach(true, "a holder reads locally with a write stable", |_, world| {
            world.stable > 0 && covered(world).next().is_some()
        });
        reach(true, "a holder reads locally without a committed write", |_, world| {
            covered(world).any(|member| member.applied < world.committed())
        });
        reach(true, "a write is stable without a holder that had a lease", |_, world| {
            world.members.iter().any(|member| member.holder != Default::default() && member.peak < world.stable)
        });
        reach(self.holders > 1, "two holders read different states", |_, world| {
            covered(world).any(|one| covered(world).any(|other| one.applied < other.applied))
        });
        reach(self.restarts > 0, "a holder that has lost entries is given a lease", |_, world| {
            world.members.iter().any(|member| member.holder != Default::default() && member.applied < member.peak)
        });
        reach(self.releases > 0, "a holder reads locally under a later epoch", |_, world| {
            covered(world).any(|member| member.epoch > 0)
        });
        reach(self.elections > 0, "the last leader calls an entry of its own stable", |scope, world| {
            world.log[world.stable as usize].leader == usize::from(scope.elections)
        });
        reach(self.voters > 1, "a new leader need not wait, since no lease was granted", |_, world| {
            world.leaders.len() > 1 && world.stable > 0 && world.holder_ms == 0
        });
        reach(self.elections > 0, "a lease outlives its term", |_, world| {
            world.leaders.len() > 1 && covered(world).any(|member| world.log[member.applied as usize].leader == 0)
        });
        reach(self.elections > 0, "a deposed leader applies an entry of its successor", |_, world| {
            world.log[world.leaders[0].applied as usize].leader > 0
        });
        reach(!self.changes_ms.is_empty(), "a lease is used under the last duration, settled", |scope, world| {
            let mut terms = covered(world).map(|member| world.log[member.applied as usize].terms);
            terms.any(|terms| scope.changes_ms.last() == Some(&terms.longest_ms))
        });
    }

    fn reach_with_service(&self, own: &ServiceScope, reach: &mut impl FnMut(bool, &'static str, Reached)) {
        reach(true, "a service answers with a write stable", |_, world| world.stable > 0 && answers(world));
        reach(true, "a service answers without a committed write", |_, world| service_lacks(world, world.committed()));
        reach(true, "a write is stable on a service's reply, with no time gone", |_, world| {
            world.stable > 0 && world.holder_ms == 0 && has(world, |service| service.spent.replies > 0)
        });
        reach(own.hangs_up || self.restarts > 0, "a service answers from a closed connection", |_, world| {
            answers(world) && has(world, |service| !service.connected)
        });
        reach(own.releases > 0, "a service answers after a release", |_, world| {
            answers(world) && has(world, |service| service.spent.releases > 0)
        });
        reach(own.requests > 0, "a request ends with an answer", |_, world| has(world, |it| it.spent.requests > 0));
        reach(own.answers > 2, "a service is told to forget old answers", |_, world| {
            world.writes.is_empty() && has(world, |service| service.spent.replies > 0)
        });
        reach(own.recalls, "a node gives back at once, after a recall", |_, world| {
            let replied = has(world, |service| service.is_recalled() && service.spent.replies > 0);
            replied && world.holder_ms == 0 && world.members[0].given_back > 0
        });
        let renews = self.requests > 0 && self.restarts == 0 && self.changes_ms.is_empty();
        reach(renews, "a service answers under the node's next lease", |_, world| {
            answers(world) && world.holder_ms >= LONG_MS
        });
        reach(self.elections > 0, "a service's lease outlives its term", |_, world| {
            answers(world) && world.leaders.len() > 1
        });
        reach(
            !self.changes_ms.is_empty(),
            "the last leader's entry is stable under the new duration",
            |scope, world| {
                let entry = world.log[world.stable as usize];
                entry.leader == usize::from(scope.elections) && scope.changes_ms.last() == Some(&entry.terms.longest_ms)
            },
        );
    }
}

fn has(world: &World, property: fn(&Service) -> bool) -> bool {
    world.service.as_ref().is_some_and(property)
}

fn answers(world: &World) -> bool {
    has(world, |service| service.answers_as_of().is_some())
}

/// Whether a service would now answer as if some write up to `index` had not happened.
fn service_lacks(world: &World, index: u64) -> bool {
    let read_at = world.service.as_ref().and_then(Service::answers_as_of);
    read_at.is_some_and(|read_at| world.writes.iter().any(|write| (read_at + 1..=index).contains(write)))
}

fn covered(world: &World) -> impl Iterator<Item = &Member> {
    let terms = |member: &Member| &world.log[member.applied as usize].terms;
    world
        .members
        .iter()
        .filter(move |member| world.holder_ms < member.holder.covers_until(member.applied, terms(member)))
}
