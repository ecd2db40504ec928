name: vehicles
