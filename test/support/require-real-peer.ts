// Loaded before each file of the projects that watch through a real node. In CI a missing one is a failure.
import { beforeEach } from 'vitest';
import { REAL_PEER } from './over.js';
import { requirePrograms } from './peers/in-test.js';

if (!process.env.CI) beforeEach((context) => requirePrograms(context, REAL_PEER));
