"""The planner's questions: today's network, sweeps, next best designs, explanation and coverage."""
