"""What is fitted: bases, polynomial bases, cones of densities, constraints and observations."""
