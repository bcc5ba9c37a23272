"""PPO in one file, on the native vector environment, ending in a leaderboard row.

python single_file_ppo.py --env Nonperishable-v0 --seeds 3 --out runs/ppo
pricing-gym leaderboard Nonperishable-v0 --out runs/baselines
pricing-gym report runs --out report
"""

import argparse

import gymnasium as gym
import torch
from gymnasium.wrappers.vector import NormalizeObservation, NormalizeReward
from torch import nn

import pricing_gym

ENVS = 2048
ROLLOUT = 16
EPOCHS = 1
MINIBATCHES = 16
# γ is 1: the environments do the discounting.
LEARNING_RATE = 5e-3
GAE_LAMBDA = 0.6
CLIP = 0.2


def network(inputs, outputs):
    hidden = nn.Linear(inputs, 32), nn.SiLU(), nn.Linear(32, 32), nn.SiLU()
    return nn.Sequential(*hidden, nn.Linear(32, outputs))


class Agent(nn.Module):
    def __init__(self, inputs, outputs):
        super().__init__()
        self.actor = network(inputs, outputs)
        self.critic = network(inputs, 1)
        self.log_std = nn.Parameter(torch.full((outputs,), -1.5))
        nn.init.zeros_(self.actor[-1].weight)
        nn.init.constant_(self.actor[-1].bias, -0.4)  # A price that never sells teaches nothing.

    def policy(self, observations):
        return torch.distributions.Normal(self.actor(observations), self.log_std.exp())

    @torch.no_grad()
    def predict(self, observation, deterministic=True):
        policy = self.policy(torch.as_tensor(observation))
        return policy.mean if deterministic else policy.sample(), None


@torch.no_grad()
def collect(agent, envs, observations, was_done):
    """A rollout's transitions, with their advantages, and where the environments now stand."""
    steps = []
    for _ in range(ROLLOUT):
        policy = agent.policy(observations)
        actions = policy.sample()
        following, *outcome, _ = envs.step(actions.numpy())
        rewards, terminated, truncated = map(torch.as_tensor, outcome)
        log_chances = policy.log_prob(actions).sum(1)
        done = terminated | truncated
        steps.append((observations, actions, log_chances, rewards, terminated, done, was_done))
        observations = torch.as_tensor(following)
        was_done = done
    columns = map(torch.stack, zip(*steps, strict=True))
    seen, actions, log_chances, rewards, terminated, done, resetting = columns
    values = agent.critic(torch.cat([seen, observations[None]]))[..., 0]
    advantages = rewards.float() + values[1:] * ~terminated - values[:-1]
    for step in reversed(range(ROLLOUT - 1)):
        advantages[step] += GAE_LAMBDA * ~done[step] * advantages[step + 1]
    # The step after an episode's end only resets it, and is no transition.
    batch = seen, actions, log_chances, advantages, advantages + values[:-1]
    return [part[~resetting] for part in batch], observations, was_done


def train(env_id, steps, seed):
    torch.manual_seed(seed)
    envs = NormalizeReward(NormalizeObservation(gym.make_vec(env_id, ENVS)), gamma=1.0)
    agent = Agent(*envs.single_observation_space.shape, *envs.single_action_space.shape)
    optimiser = torch.optim.Adam(agent.parameters(), LEARNING_RATE)
    observations = torch.as_tensor(envs.reset(seed=seed)[0])
    was_done = torch.zeros(ENVS, dtype=torch.bool)
    rounds = -(-steps // (ENVS * ROLLOUT))
    for finished in range(rounds):
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - finished / rounds)
        batch, observations, was_done = collect(agent, envs, observations, was_done)
        for _ in range(EPOCHS):
            for rows in torch.randperm(len(batch[0])).chunk(MINIBATCHES):
                seen, actions, old_log_chances, advantages, returns = (part[rows] for part in batch)
                advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
                ratios = (agent.policy(seen).log_prob(actions).sum(1) - old_log_chances).exp()
                gains = torch.min(
                    ratios * advantages, ratios.clamp(1 - CLIP, 1 + CLIP) * advantages
                )
                loss = 0.5 * (agent.critic(seen)[:, 0] - returns).square().mean() - gains.mean()
                optimiser.zero_grad()
                loss.backward()
                nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
                optimiser.step()
    return agent, envs


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--env", default="Nonperishable-v0", help="Any id whose actions are a Box.")
    parser.add_argument("--steps", type=int, default=4_000_000)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--out", default="runs/single-file-ppo")
    parser.add_argument("--overwrite", action="store_true")
    options = parser.parse_args()
    torch.set_num_threads(1)  # The networks are too small to gain from more.
    runs = [train(options.env, options.steps, seed) for seed in range(options.seeds)]
    # Each agent is scored through its own environment, which holds its statistics.
    agents, envs = zip(*runs, strict=True)
    row = {"name": "my_ppo", "out": options.out, "steps": options.steps}
    for seed, score in enumerate(
        pricing_gym.record(agents, envs, **row, overwrite=options.overwrite)
    ):
        print(f"seed {seed}: {score}")
    print(f"Recorded {options.seeds} in {options.out}")


if __name__ == "__main__":
    main()
