//! What is claimed of a scope: the invariant, and the situations that a search must reach for it to mean anything.

use stateright::{Model, Property};

use super::scope::Scope;
use super::world::{Member, Step, World};

pub const INVARIANT: &str = "a covered state has every stable write";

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
        })];
        let mut reach = |applies: bool, name, reached: fn(&Self, &World) -> bool| {
            claims.extend(applies.then(|| Property::sometimes(name, reached)));
        };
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
        claims
    }
}

fn covered(world: &World) -> impl Iterator<Item = &Member> {
    let terms = |member: &Member| &world.log[member.applied as usize].terms;
    world.members.iter().filter(move |member| member.holder.covers(member.applied, terms(member), world.holder_ms))
}
